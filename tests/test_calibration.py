"""The calibration suite itself: that it covers what is registered, and that its checks can fail."""

import json
from itertools import product
from operator import itemgetter

import numpy as np
import pytest

from calibration import choices, directions, limits, small_samples
from calibration.choices import PAIR, SINGLE
from calibration.covering import Case, Covering, not_applicable
from calibration.running import Measured, check_refusal, run_experiment
from calibration.search import Search, constraints_of
from calibration.studies import experiments_of
from calibration.verdicts import judged
from estimators.models.rows import Rows
from sims.config.schema import ModelSection, keys_of
from sims.estimation.combining import variants
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.methods import METHODS
from tests.support import ROOT

OLS = {name: levels[0] for name, levels in SINGLE.items()} | {"method": "ols", "errors": "hc1"}


def test_every_registered_choice_is_in_some_combination_that_is_accepted():
    rules = {rule for kind in METHODS.values() for rule in variants(kind)}
    assert set(PAIR["rule"]) == rules and {*SINGLE["method"], *choices.COSTLY["method"], "average", "select"} == set(
        METHODS
    )
    for factors in (SINGLE, PAIR):
        search = Search(factors, [*not_applicable(factors), *limits.REFUSED.values()])
        assert [
            item for name in factors for item in product([name], factors[name]) if not search.completed(dict([item]))
        ] == []


def test_every_key_of_a_model_is_calibrated():
    search = Search(SINGLE, [*not_applicable(SINGLE), *limits.REFUSED.values()])
    cases = [Case(search.completed({name: level}), True) for name in SINGLE for level in SINGLE[name]]
    studies = [experiment.study for experiment in experiments_of(cases)]
    models = [each.get("model", {}) for study in studies for each in (study, *study["estimators"].values())]
    # A loss changes a rule's weight, and no error, interval or test.
    assert set(keys_of(ModelSection)) - {key for model in models for key in model} == {"loss"}


def test_the_cases_hold_every_pair_and_triple_that_a_full_enumeration_finds():
    constraints = [
        each for limit in (*not_applicable(SINGLE), *limits.REFUSED.values()) for each in constraints_of(limit, SINGLE)
    ]
    groups = [*choices.pairs_of(SINGLE), *choices.triples_of(SINGLE)]

    def held(combinations):
        return {names: set(map(itemgetter(*names), combinations)) for names in groups}

    accepted = [{}]
    for name, levels in SINGLE.items():
        longer = (each | {name: level} for each in accepted for level in levels)
        accepted = [
            each
            for each in longer
            if all(constraint.allows(each) for constraint in constraints if name in constraint.names)
        ]
    covering, expected = Covering(SINGLE), held(accepted)
    assert held([case.combination for case in covering.cases]) == expected
    assert sum(covering.accepted.values()) == sum(map(len, expected.values()))
    assert len(covering.cases) < len(accepted) / 20


@pytest.mark.parametrize(
    ("about", "value", "failed", "within"),
    [
        ("coverage", 0.94, 0, True),
        ("coverage", 0.92, 0, False),
        ("coverage", 0.98, 0, False),
        ("coverage", 0.95, 30, False),
        ("coverage", float("nan"), 0, False),
        ("valid coverage", 1.0, 0, True),
        ("valid coverage", 0.92, 0, False),
        ("Hausman size", 0.0, 0, False),
        ("J power", 0.7, 0, False),
        ("error", 1.04, 0, True),
        ("error", 0.9, 0, False),
        ("error", 1e6, 0, False),
    ],
)
def test_a_verdict(about, value, failed, within):
    number = Measured("", "", "", about, "x", 0, value, value * 0.02, 1000, failed)
    assert judged([number])["within"].item() == within


def test_errors_that_forget_the_effects_fail_their_checks(tmp_path, monkeypatch):
    [experiment] = experiments_of([Case(OLS | {"absorb": "yes"}, True)])
    assert judged(run_experiment(experiment, tmp_path / "right.yaml").measured)["within"].tolist() == [True, True]
    monkeypatch.setattr(Rows, "residual_df", lambda rows, terms: np.asarray(rows.n - terms))
    assert not judged(run_experiment(experiment, tmp_path / "wrong.yaml").measured)["within"].any()


def test_a_missing_refusal_and_an_unlisted_refusal_are_faults(tmp_path):
    assert check_refusal("independent", OLS | {"errors": "hc3", "rows": "cluster"}).faults == []
    assert "expected the refusal" in check_refusal("independent", OLS).faults[0]
    [experiment] = experiments_of([Case(OLS | {"form": "moments"}, True)])
    assert "is refused" in run_experiment(experiment, tmp_path / "study.yaml").faults[0]


def test_plain_errors_fail_the_small_sample_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(small_samples, "REPLICATIONS", 1000)
    estimators = {"default": {"method": "ols"}, "plain": {"method": "ols", "errors": "hc0", "interval": "normal"}}
    monkeypatch.setattr(small_samples, "_estimators", lambda design: estimators.items())
    for design in small_samples.SMALL_SAMPLES[:4]:
        found = small_samples.check_small_sample(design, tmp_path / "study.yaml")
        assert judged(found.measured)["within"].tolist() == [True, False], design.name


def test_a_test_of_the_largest_direction_alone_fails_the_checks_of_power(tmp_path, monkeypatch):
    design = directions.DIRECTIONS[1]
    assert judged(directions.check_directions(design, tmp_path / "right.yaml").measured)["within"].all()
    monkeypatch.setattr(EstimatorSet, "most_rank", lambda *_: 1)
    monkeypatch.setattr(EstimatorSet, "resolution", lambda *_: 0.0)
    assert not judged(directions.check_directions(design, tmp_path / "wrong.yaml").measured)["within"].all()


def test_the_docs_give_the_committed_counts():
    counts = json.loads((ROOT / "results/calibration.checks.json").read_text(encoding="utf-8"))
    page = " ".join((ROOT / "docs/calibration.md").read_text(encoding="utf-8").split())
    assert counts["faults"] == 0 and counts["passed"] == counts["checks"]
    assert all(f" {counts[key]:,} " in page for key in ("pairs", "triples", "combinations", "refusals", "checks"))
    assert all(" | ".join(row) in page for row in counts["table"]) and f"{counts['tolerance']} " in page
