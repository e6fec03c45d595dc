"""How far the instruments can be trusted: J tests, Hausman's tests, first stages and Anderson–Rubin sets."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from estimators.averaging.hausman import HausmanTest
from estimators.fitting.fit import Errors
from estimators.inference import weak_instruments
from estimators.inference.intervals import Region
from estimators.models.linear_moments import LinearMoments
from estimators.models.sample import Sample
from sims.applied.fitting.fitted import Fitted
from sims.applied.fitting.models import DataModel
from sims.applied.showing.contents import WEAK
from sims.estimation.estimator_set import EstimatorSet, blaming
from sims.estimation.member_pairs import true_pair
from sims.estimation.method import Instrumental
from sims.estimation.store_key import store_key

#: The pieces of a set, or None if it could not be computed.
Pieces = list[tuple[float, float]] | None
#: An estimator → a regressor → its Anderson–Rubin set.
SetsByEstimator = dict[str, dict[str, Pieces]]


def j_tests(fitted: Fitted) -> pd.DataFrame:
    """The J tests, with a row for each estimator that has one."""
    rows, estimators = {}, fitted.estimators
    for name in (name for name in estimators.shown if estimators.methods[name].offers.j):
        fit = fitted.estimation.fit(name)
        statistic = fit.j_stat.item() if fit.j_df else np.nan
        rows[name] = {"statistic": statistic, "df": fit.j_df, "p_value": special.chdtrc(fit.j_df, statistic)}
    return pd.DataFrame.from_dict(rows, orient="index")


def listed_as(estimators: EstimatorSet, name: str) -> str:
    """The name to show: a candidate that an option made goes by that of an equal listed estimator, if there is one."""

    def meaning(each: str) -> object:
        return estimators.spec_of(each), store_key(estimators, each)

    if name not in estimators.hidden:
        return name
    fitted_to_data = (each for each in estimators.shown if not estimators.methods[each].members)
    return next((each for each in fitted_to_data if meaning(each) == meaning(name)), name)


def in_words(estimators: EstimatorSet, name: str, member: str) -> str:
    """What a sentence calls this member of the estimator `name`."""
    if (family := estimators.family_of(name)) is None or member == family.base:
        return listed_as(estimators, member)
    label = family.labels[estimators.methods[name].members.index(member)]
    return f"{family.base} with {'no optional term' if label == 'none' else label}"


def hausman_tests(fitted: Fitted) -> pd.DataFrame:
    """Hausman's test of each robust and efficient estimator that an average or a selection joins, on the targets.

    Where several join a pair, the first decides the covariance. A pre-test goes first, so that its weight follows from
    the test that is shown. A member that is itself an average or a selection is not normal, and gets no test.
    Of the candidates of `optional`, the largest and the smallest are compared.
    """
    estimators, joining = fitted.estimators, fitted.joining
    tests: dict[tuple[str, str], HausmanTest] = {}
    for name, method in sorted(joining.items(), key=lambda item: not item[1].entry.is_test):
        robust, *others = method.members
        for other in others[-1:] if estimators.family_of(name) else others:
            pair = in_words(estimators, name, robust), in_words(estimators, name, other)
            if pair not in tests and robust not in joining and other not in joining:
                with blaming(name):
                    tests[pair] = HausmanTest.of(true_pair(method, fitted.estimation, other, estimators.spec.focus))
    index = pd.MultiIndex.from_tuples(list(tests), names=["robust", "efficient"])
    return pd.DataFrame(list(tests.values()), index=index, columns=list(HausmanTest._fields))


def _instrumented(fitted: Fitted, names: Sequence[str]) -> Iterator[tuple[str, DataModel, LinearMoments]]:
    """Each IV estimator, with its moments in the endogenous regressors' own units and the exogenous ones partialled out."""
    estimators = fitted.estimators
    for name in (name for name in names if estimators.methods[name].needs.instruments):
        model, sample = fitted.models.model_of(name), cast(Sample, fitted.estimation.sample_of(name))
        if not isinstance(model, DataModel) or not model.spec.endogenous:
            continue
        moments = sample.moments(estimators.suspects(name))
        if moments.rows.residual_df(moments.count) < 1:
            continue
        moments = weak_instruments.partialled(moments, dict(sample.exogenous))
        if model.orthonormal:
            places = [model.columns.x.index(column) for column in model.columns.endogenous]
            units = np.linalg.inv(model.orthonormal.to_given[places, -len(places) :])
            moments = LinearMoments(moments.y, moments.x @ units, moments.z, moments.rows)
        yield name, model, moments


def _pieces(region: Region) -> Pieces:
    """The region's pieces, with neighbours joined."""
    if region.failed.any():
        return None
    joined: list[tuple[float, float]] = []
    for low, high in zip(region.low.ravel().tolist(), region.high.ravel().tolist(), strict=True):
        if low <= high:
            joined.append((joined.pop()[0] if joined and joined[-1][1] >= low else low, high))
    return joined


def _anderson_rubin(regressor: str, moments: LinearMoments, errors: Errors, level: float) -> dict[str, Pieces]:
    return {regressor: _pieces(weak_instruments.anderson_rubin(moments, errors, level))}


def robust_members(fitted: Fitted) -> dict[str, str]:
    """An average or a selection whose interval is left to the default → the estimator that this rests on."""
    by_default = (name for name, method in fitted.joining.items() if method.has_default_interval)
    return {name: fitted.estimators.outer_members(name)[0] for name in by_default}


def instrument_strength(fitted: Fitted) -> tuple[pd.DataFrame, SetsByEstimator, SetsByEstimator]:
    """The first stages by estimator and regressor, the Anderson–Rubin sets to show, and the weak regressors.

    A model with one endogenous regressor shows the set of its estimator with the fewest instruments, and of any that
    is weak. An estimator counts as weak only if it was told no interval. Several weak regressors have no sets.
    """
    estimators, robust = fitted.estimators, robust_members(fitted)
    stages, weak, smallest = {}, dict[str, dict[str, Pieces]](), dict[DataModel, tuple[int, str]]()
    set_of: dict[str, Callable[[], dict[str, Pieces]]] = {}
    for name, model, moments in _instrumented(fitted, list(dict.fromkeys([*estimators.shown, *robust.values()]))):
        method, names = (
            cast(Instrumental, estimators.methods[name]),
            [column.name for column in model.columns.endogenous],
        )
        errors = method.error_kind(model.spec)
        set_of[name] = cache(partial(_anderson_rubin, names[0], moments, errors, fitted.level))
        for place, regressor in enumerate(names):
            row = dict(zip(("f_stat", "partial_r2"), weak_instruments.first_stage(moments, place, errors), strict=True))
            if len(names) > 1:
                row["conditional_f"] = weak_instruments.conditional_f(moments, place, errors)
            if name in estimators.shown:
                stages[name, regressor] = {key: value.item() for key, value in row.items()}
            if row.get("conditional_f", row["f_stat"]).item() < WEAK and method.interval == "adjusted":
                weak[name] = weak.get(name, {}) | (set_of[name]() if len(names) == 1 else {regressor: None})
        if len(names) == 1 and name in estimators.shown and moments.count < smallest.get(model, (np.inf,))[0]:
            smallest[model] = moments.count, name
    with_sets = [*(name for _, name in smallest.values()), *(name for name in weak if name in estimators.shown)]
    sets = {name: set_of[name]() for name in with_sets if estimators.spec_of(name).endogenous == 1}
    weak = {name: weak[member] for name in estimators.shown if (member := robust.get(name, name)) in weak}
    return pd.DataFrame.from_dict(stages, orient="index"), sets, weak


def single_estimates(fitted: Fitted) -> pd.DataFrame | None:
    """If the first estimator averages many IV estimators: each one's estimate, standard error and weight."""
    estimators = fitted.estimators
    name = estimators.shown[0]
    model, table = fitted.models.model_of(name), fitted.estimation.fit(name).single_estimates
    if table is None or not isinstance(model, DataModel):
        return None
    columns, endogenous = model.columns, [column.name for column in model.columns.endogenous]
    used = [*columns.instruments, *(columns.suspect[place] for place in estimators.suspects(name))]
    excluded = np.reshape([column.name for column in used if column not in columns.x], (-1, len(endogenous)))
    labels = [[" + ".join(block) for block in excluded], endogenous]
    return pd.DataFrame(table, index=pd.MultiIndex.from_product(labels, names=["instrument", "coefficient"]))
