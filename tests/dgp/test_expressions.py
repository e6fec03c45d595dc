import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgp.errors import DesignError
from dgp.expressions import parse
from dgp.graph import evaluate, literal, placeholder
from dgp.linear import linear_form
from dgp.series import autoregression

SCOPE = {"a": literal(2), "v": literal([1, 2, 3]), "m": literal([[1, 2], [3, 5]])}


def value_of(text, **names):
    return parse(text, SCOPE | {name: literal(each) for name, each in names.items()}).fixed("it")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 1", -3),
        ("2 * a² − 1", 7),
        ("sum(v[1:] * a)", 10),
        ("dot(v, v)", 14),
        ("m @ [1, 1]", [3, 8]),
        ("[1, 1] @ m", [4, 7]),
        ("inv(m) @ m", np.eye(2)),
        ("where(v > 1, v, 0)", [0, 2, 3]),
        ("1 < a <= 2 and not a == 3", 1),
        ("5 if a > 3 else 6", 6),
        ("concat(a, roll(v, -1))", [2, 2, 3, 1]),
        ("block(m, ones(2, 1), zeros(1, 2), eye(1))", [[1, 2, 1], [3, 5, 1], [0, 0, 1]]),
        ("outer([1, 2], v)[1]", [2, 4, 6]),
        ("dot(normal_weights(9), normal_nodes(9)**4)", 3),
        ("normal_cdf(0) + cos(pi)", -0.5),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(value_of(text), expected, atol=1e-12)


def test_names_mean_what_the_user_defined():
    assert value_of("lambda + e + pi + ρ", **{"lambda": 1, "e": 10, "pi": 100, "ρ": 1000}) == 1111
    assert value_of("φ - ϕ", **{"φ": 5, "ϕ": 3}) == 2
    assert value_of("1e-3 * e", e=2) == 0.002


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("e**2", "exp\\(1\\)"),
        ("A + 1", "Letter case"),
        ("sqr(a)", "sqrt"),
        ("2a", "2\\*x"),
        ("v[3]", "count from 0 to 2"),
        ("v[:4]", "outside"),
        ("v + [1, 2]", "vector of 3 with a vector of 2"),
        ("0,5 * a", "cannot read|decimals"),
        ("max(a, 1)", "maximum"),
        ("ones(10**6)", "between 1 and 1000"),
        ("concat(ones(1000), 1)", "at most 1000"),
        ("a + " * 600 + "a", "2000 characters"),
        ("-" * 150 + "a", "nest"),
    ],
)
def test_refusals_name_the_cause(text, words):
    with pytest.raises(DesignError, match=words):
        parse(text, SCOPE)


@pytest.mark.parametrize(
    "text",
    ["a.real", "__import__('os')", "open('x')", "(lambda: 1)()", "[x for x in v]", "f'{a}'", "(b := 1)", "a; a", "exp"],
)
def test_nothing_reaches_python(text):
    with pytest.raises(DesignError):
        parse(text, SCOPE)


PIECES = [
    *"avm()[],:+-*/^@<=.' 019ρ_#\\",
    "sum",
    "exp",
    "ones",
    "inv",
    "where",
    "concat",
    "bspline",
    " if ",
    " else ",
    "e",
]


@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.text(max_size=12)))
def test_any_text_gives_a_node_or_a_design_error(text):
    with contextlib.suppress(DesignError):
        assert parse(text, SCOPE).probe.ndim >= 3


TREES = st.recursive(
    st.integers(1, 9).map(str) | st.just("a"),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner, st.booleans()).map(
        lambda t: ("({} {} {})" if t[3] else "{} {} {}").format(*t[:3])
    ),
    max_leaves=10,
)


@given(TREES)
def test_arithmetic_agrees_with_python(text):
    assert value_of(text) == eval(text, {"a": 2})


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("sqrt(1 - c**2) * w + c * (exp(w) + u) + c", True),
        ("[[c, 1], [2, c]] @ w / (1 + c)", True),
        ("concat(u, sum(c * w))", True),
        ("exp(c * w)", False),
        ("(c * w) * u", False),
        ("c / w", False),
    ],
)
def test_linear_forms_rebuild_the_variable(text, linear):
    scope = {"c": placeholder((), ["c"]), "w": placeholder((2,), random=True), "u": placeholder((), random=True)}
    node, rng = parse(text, scope), np.random.default_rng(0)
    form = linear_form(node)
    assert (form is not None) == linear
    if form:
        axes = {scope["c"]: np.array([0.1, 0.7])[:, None, None]}
        draws = {scope["w"]: rng.normal(size=(1, 1, 2, 5)), scope["u"]: rng.normal(size=(1, 1, 5))}
        basis = np.concatenate([each.reshape(-1, 5) for each in evaluate(form.basis, draws)] + [np.ones((1, 5))])
        loadings = form.loadings(axes)
        np.testing.assert_allclose(loadings @ basis[: loadings.shape[-1]], evaluate([node], axes | draws)[0][:, 0])


@pytest.mark.parametrize("periods", [4, 60])
@pytest.mark.parametrize("phi", [(3, 1, 2, 1), (1, 2, 1), (1, 1, 120), (3, 2, 2, 2, 1)], ids=str)
def test_ar_is_its_recursion_within_groups_that_are_interleaved(phi, periods):
    """Lags by cell, a lag by replication, one by row, and a VAR. A missing shock stays in its own group."""
    rng, groups = np.random.default_rng(0), 120 // periods
    shocks, phi = rng.normal(size=(1, 2, 2, 120)), rng.uniform(-0.4, 0.4, phi)
    shocks[..., groups] = np.nan
    expected, full = (
        np.array(np.broadcast_to(shocks, (len(phi), 2, 2, 120))),
        np.broadcast_to(phi, (*phi.shape[:-1], 120)),
    )
    for row in range(groups, 120):
        if phi.ndim == 5:
            expected[..., row] += (full[..., row] @ expected[..., row - groups, None])[..., 0]
        else:
            for j, each in enumerate(
                np.moveaxis(full[..., row].reshape(*phi.shape[:2], -1), -1, 0)[: row // groups], 1
            ):
                expected[..., row] += each[..., None] * expected[..., row - j * groups]
    found = autoregression(shocks, phi, np.arange(120.0)[None, None] % groups)
    np.testing.assert_allclose(found, expected, atol=1e-12)
