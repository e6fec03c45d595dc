"""Samples that share a batch, with zeros in their absent rows, give the numbers that each gives alone."""

import numpy as np
import pytest

from calibration.choices import BASE_METHODS
from sims.estimation.models import batches
from tests.identities.catalogue import DGP, MODELS, members_of, usual, without_refused
from tests.support import new_study, one_block

#: With groups of two, most samples lose whole levels and clusters, and have rows that are left alone.
KEYS = {
    "independent": {"keep": "there", "outcome": "y + log(there)"},
    "cluster": {"keep": "there", "cluster": "pair"},
    "absorb": {"weights": "weight * there", "absorb": ["pair"]},
    "absorb within clusters": {"keep": "there and effect > -0.5", "absorb": ["pair"], "cluster": "id"},
}
ZEROS = [name for name, kind in BASE_METHODS.items() if kind().offers.ignores_zeros]


@pytest.mark.parametrize("structure", KEYS)
def test_zeros_are_absent_rows(tmp_path, monkeypatch, structure):
    def study(wanted):
        measures = ["mean_estimate", "mean_standard_error", "interval_length", "j_rejection_rate"]
        report = {"measures": [*measures, {"measure": "truncated_mse", "at": 0.1}, "dominance_margin"]}
        model = MODELS["linear"] | KEYS[structure]
        return new_study(tmp_path, replications=4, dgp=DGP, model=model, estimators=wanted, report=report)

    by_two_stages = {"valid": {"method": "2sls"}, "full": {"method": "2sls", "use_suspect": True}}
    wanted = {name: each for name, each in usual("linear", structure)[1].items() if not {"base", "model"} & set(each)}
    wanted = {name: each for name, each in wanted.items() if "bootstrap" not in each.values()} | by_two_stages
    variants = [{"centred": True}, {"iterate": True}, {"steps": 1}, {"errors": "windmeijer"}, {"errors": "hc1"}]
    variants += [{"first_step": "identity"}, *[{"first_step": "differenced"}] * ("cluster" in KEYS[structure])]
    wanted |= {f"gmm {each}": {"method": "gmm", "use_suspect": True, **each} for each in variants}
    wanted |= {"first": {"method": "gmm"}, "second": {"method": "gmm", "use_suspect": True}}
    wanted["of gmm"] = {"method": "average", "robust": "first", "efficient": "second", "rule": "empirical_optimal"}
    wanted["among gmm"] = {"method": "select", "among": ["first", "second"], "rule": "fmsc", "omega": "own"}
    wanted = {name: each for name, each in wanted.items() if not each.get("rule", "").startswith(("mallows", "jack"))}
    wanted = {name: each for name, each in wanted.items() if members_of(each) or each["method"] in ZEROS}
    ([group], _), wanted = without_refused(lambda some: one_block(study(some), {"replications": 1}), wanted)
    wanted = {name: each for name, each in wanted.items() if batches._takes_zeros(name, group.estimator_set)}
    assert len(wanted) > 40 and {each["method"] for each in wanted.values()} >= {"ols", "liml", "average", "select"}
    assert {"of gmm", "among gmm", "gmm {'centred': True}", "gmm {'errors': 'windmeijer'}"} <= set(wanted)

    counts, with_zeros = [], batches._with_zeros
    monkeypatch.setattr(batches, "_with_zeros", lambda *given: counts.append(found := with_zeros(*given)) or found)
    together = one_block(study(wanted))[1].summary
    assert len(counts[-1][0]) == 4
    monkeypatch.setattr(batches, "_takes_zeros", lambda *_: False)
    alone = one_block(study(wanted))[1].summary
    is_same = np.isclose(together["value"], alone["value"], rtol=1e-6) & (alone["failed"] == 0)
    assert together.loc[~is_same, ["estimator", "measure"]].to_numpy().tolist() == []
