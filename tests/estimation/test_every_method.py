"""One set of checks, over every registered method. A new method is checked without being named here."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.choices import words_of
from dgp.errors import DesignError
from estimators.failures import Unavailable
from estimators.fitting.gmm import MomentFit
from estimators.models.dependence import Clusters
from estimators.models.rows import Rows
from sims import InputError
from sims.estimation.estimation import Covariance, Estimation
from sims.estimation.methods import METHODS
from tests.support import estimation_of, group_of, iv_sample

MEMBERS = {"a": {"method": "2sls"}, "b": {"method": "2sls", "use_suspect": True}}
#: Options that a method requires, or that reach another of its branches.
OPTIONS = {
    "average": [{"robust": "a", "efficient": "b", "rule": "general"}],
    "select": [{"among": ["a", "b"], "rule": "fmsc"}],
    "gmm": [{}, {"first_step": "2sls", "use_suspect": True}],
    "liml": [{}, {"fuller": 1}],
    "robinson": [{"bandwidth": 0.3}],
}
CASES = [
    {"method": name, **options}
    for name, kind in METHODS.items()
    for options in OPTIONS.get(name, [{}])
    if "linear" in kind.needs.forms
]
every_method = pytest.mark.parametrize("given", CASES, ids=lambda given: " ".join(map(str, given.values())))


def sample_of(seed, **sizes):
    """x is an endogenous regressor, an exogenous control and the constant."""
    sample = iv_sample(seed, **sizes)
    control = np.random.default_rng(seed + 1).normal(size=sample.x[..., :1].shape)
    x, z = np.concatenate([sample.x[..., 1:], control, sample.x[..., :1]], -1), np.concatenate([sample.z, control], -1)
    return replace(sample, y=sample.y + control[..., 0], x=x, z=z, exogenous={1: z.shape[-1] - 1, 2: 0})


def estimation(sample, given):
    if given["method"] == "random_effects":
        sample = replace(sample, rows=Rows(sample.rows.n, Clusters(np.arange(sample.rows.n) // 4)))
    return estimation_of(sample, MEMBERS | {"it": given}, reported=1, constant=2)


def results(sample, given):
    on = estimation(sample, given)
    return np.concatenate([on.coefficients("it"), on.standard_errors("it")], axis=-1)


@every_method
def test_a_batch_equals_its_samples_one_by_one(given):
    sample = sample_of(1)
    for i, expected in enumerate(results(sample, given)[0]):
        one = replace(sample, **{name: getattr(sample, name)[:, i : i + 1] for name in ("y", "x", "z", "suspect")})
        np.testing.assert_allclose(results(one, given)[0, 0], expected, rtol=1e-8)


@every_method
def test_it_is_free_of_units(given):
    sample = sample_of(2)
    x, z = sample.x * [1e3, 0.01, 1], sample.z * [1, 50, 0.2, 3, 0.01]
    scaled = replace(sample, y=7e-3 * sample.y, x=x, z=z, suspect=100 * sample.suspect)
    np.testing.assert_allclose(results(scaled, given) * 1e3 / 7e-3, results(sample, given), rtol=1e-6)


@every_method
def test_its_influence_function_agrees_with_the_bootstrap_or_is_refused(given):
    on = estimation(sample_of(3, n=1000, replications=1, strength=1.0), given)
    if on.estimator_set.methods["it"].members:
        with pytest.raises(Unavailable, match="use `covariance: bootstrap`"):
            on.joint("it", "b", Covariance("influence"))
        return
    exact, drawn = (
        on.joint("it", "b", kind).joint
        for kind in (Covariance("influence"), Covariance("bootstrap", resamples=400, truncation=1e6))
    )
    assert drawn.robust.item() == pytest.approx(exact.robust.item(), rel=0.2)
    assert drawn.cross.item() == pytest.approx(
        exact.cross.item(), abs=0.2 * (exact.robust * exact.efficient).item() ** 0.5
    )


@every_method
def test_it_gives_what_it_offers_and_refuses_the_rest_with_a_remedy(given):
    sample = sample_of(4)
    on = estimation(sample, given)
    method = on.estimator_set.methods["it"]
    if method.offers.j:
        assert on.fit("it").j_df == on.estimator_set.overidentification("it") and (on.fit("it").j_stat > 0).all()
    else:
        pretest = {"method": "average", "robust": "a", "efficient": "it", "rule": "j_pretest"}
        with pytest.raises(DesignError, match="no J statistic for j_pretest; use"):
            estimation_of(on.sample_of("it"), MEMBERS | {"it": given, "pretest": pretest}, 1, constant=2)
    if not method.offers.j and not isinstance(on.fit("it"), MomentFit):
        with pytest.raises(Unavailable, match="no J statistic; use"):
            on.fit("it").j_stat  # noqa: B018
    if not method.offers.weights_moments:
        pair = {"method": "average", "robust": "it", "efficient": "b", "rule": "general", "covariance": "efficient"}
        with pytest.raises(DesignError, match="use influence"):
            estimation_of(on.sample_of("it"), MEMBERS | {"it": given, "pair": pair}, 1, constant=2).fit("pair")
    if method.needs.instruments:
        with pytest.raises(DesignError, match="fewer instruments"):
            estimation_of(replace(sample, z=sample.z[..., :2]), {"it": given})


@every_method
def test_a_singular_sample_fails_alone_and_says_why(given):
    sample = sample_of(5)
    sample.x[0, 1, :, 0] = 0
    with np.errstate(all="ignore"):
        fit = estimation(sample, given).fit("it")
    assert np.isfinite(fit.params).all(axis=-1).tolist() == [[True, False, True]]
    assert any(note.fatal and note.where[0, 1] for note in fit.notes)


@pytest.mark.parametrize("name", [name for name, kind in METHODS.items() if "hc1" in words_of(kind, "errors")])
def test_hc3_errors_are_given_or_refused_for_want_of_leverages(name):
    if METHODS[name]().offers.least_squares:
        plain, inflated = (results(sample_of(6), {"method": name, "errors": each}) for each in ("hc0", "hc3"))
        assert (inflated[..., 1] > plain[..., 1]).all()
    else:
        with pytest.raises(DesignError, match=r"hc3 is for ols and series|unknown value `hc3`"):
            estimation(sample_of(6), {"method": name, "errors": "hc3"})


SMOOTH = [name for name, kind in METHODS.items() if {"moments", "objective"} & set(kind.needs.forms)]


def exponential_mean(tmp_path, name):
    model = {"coefficients": {"b": {"truth": [0.2, 0.5], "start": [0, 0]}}, "equations": {"index": "b[0] + b[1] * x"}}
    if "moments" in METHODS[name].needs.forms:
        model |= {"moments": ["(y - exp(index)) * [1, x, tanh(x)]"]}
    else:
        model |= {"objective": "exp(index) - y * index"}
    dgp = {"draws": {"x": {"dist": "normal"}, "y": {"dist": "poisson", "mean": "exp(0.2 + 0.5 * x)"}}}
    given = {"method": name} | ({"shared": 1} if name == "many_iv" else {})
    return group_of(tmp_path, grid={"n": [800]}, dgp=dgp, model=model, estimators={"it": given, "twin": given})


@pytest.mark.parametrize("name", SMOOTH)
@np.errstate(all="ignore")
def test_on_a_nonlinear_model_a_batch_equals_its_samples_and_influence_the_bootstrap(tmp_path, name):
    group = exponential_mean(tmp_path, name)
    [whole], singles = ([group.estimation(slice(1), *each) for each in group.slices(0, 3, size)] for size in (3, 1))
    for quantity in (Estimation.coefficients, Estimation.standard_errors):
        alone = np.concatenate([quantity(on, "it") for on in singles], axis=1)
        np.testing.assert_allclose(quantity(whole, "it"), alone, rtol=1e-7)
    exact, drawn = (
        singles[0].joint("it", "twin", kind).joint
        for kind in (Covariance("influence"), Covariance("bootstrap", resamples=400))
    )
    np.testing.assert_allclose(np.diag(drawn.robust[0, 0]), np.diag(exact.robust[0, 0]), rtol=0.3)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in (*SMOOTH, "average", "select")])
def test_a_linear_method_refuses_a_nonlinear_model(tmp_path, name):
    with pytest.raises(InputError, match="use another method"):
        exponential_mean(tmp_path, name)
