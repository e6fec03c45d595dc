"""What a study's or a fit's models and estimators allow, but is probably not meant."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import get_args

import numpy as np

from dgp.errors import Hint, Place
from dgp.graph import Node, evaluate
from estimators.models.rows import TOO_SMALL
from estimators.numerics.linalg import Array
from sims.estimation.method import Method, OnSample
from sims.estimation.models.building import Models
from sims.estimation.models.model import Model

#: Gives the draws and axes of one sample.
Given = Callable[[], Mapping[Node, Array]]
#: From so many regressors on, there is a warning if they make hc0's variances too small.
_MANY_REGRESSORS = 20
_CONSEQUENCE = "so they are too small and tests reject too often"


def _with_errors(kind: str, model: Model, models: Models) -> list[str]:
    """The estimators of this model that have such errors."""
    methods = {name: models.methods[name] for name in models.fitted_by(model)}
    return [
        name for name, each in methods.items() if isinstance(each, OnSample) and each.error_kind(model.spec) == kind
    ]


def _has_unequal_weights(model: Model, given: Given) -> bool:
    if model.row_rule.weights is None:
        return False
    weights = model.row_rule.rows.take(evaluate([model.row_rule.weights], given())[0])[0, 0]
    return len(np.unique(weights[weights > 0])) > 1


def _takes_hc1(method: Method) -> bool:
    option = type(method).model_fields.get("errors")
    return option is not None and "hc1" in get_args(option.annotation)


def _on_effects(model: Model, models: Models, given: Given) -> Iterator[str]:
    """hc1 mends what many effects do to robust errors only if the rows are independent and weigh the same."""
    names, rows = models.fitted_by(model), model.row_rule.rows
    if rows.lost_to_effects < TOO_SMALL:
        return
    start, cluster = "the effects use many degrees of freedom", "cluster by the absorbed group"
    if len(model.row_rule.effects) > 1:
        cluster = "cluster by groups that hold whole the levels of every effect that has many"
    robust = ", ".join(name for name in names if name not in _with_errors("classical", model, models))
    if rows.units < rows.n or rows.dependence.inflation > 1:
        otherwise = "or by larger groups that hold its levels whole"
        if len(model.row_rule.effects) > 1:
            otherwise = "or, if the rows are independent and weigh the same, use hc1 without `cluster` or `hac`"
        yield f"{start} and do not lie within clusters, so the errors of {robust} are too small or too large; {cluster}, {otherwise}"
    elif robust and _has_unequal_weights(model, given):
        yield f"{start} and the weights are unequal, so the errors of {robust} are too small or too large; {cluster}"
    elif blind := _with_errors("hc0", model, models):
        remedy = ", or set `errors` to hc1" * all(_takes_hc1(models.methods[name]) for name in blind)
        yield f"{start}, which the errors of {', '.join(blind)} ignore, {_CONSEQUENCE}; {cluster}{remedy}"


def _on_errors(model: Model, models: Models, given: Given) -> Iterator[str]:
    rows, size = model.spec.rows, len(model.spec.columns)
    many = size >= _MANY_REGRESSORS and rows.dependence.independent and 1 - size / rows.n <= 1 / TOO_SMALL
    if many and (blind := _with_errors("hc0", model, models)):
        has_choice = all(_takes_hc1(models.methods[name]) for name in blind)
        remedy = "set `errors` to hc1" if has_choice else "absorb any dummies among them"
        yield (
            f"the coefficients use many degrees of freedom, which the errors of {', '.join(blind)} ignore, "
            f"{_CONSEQUENCE}; {remedy}"
        )
    names = _with_errors("classical", model, models)
    if many and (tests := [name for name in names if models.methods[name].offers.j]):
        yield (
            f"the coefficients use many degrees of freedom, which the J test of {', '.join(tests)} ignores, so it "
            "rejects too often; set `errors` to hc1"
        )
    if names and _has_unequal_weights(model, given):
        remedy = "cluster by the absorbed group, with hc1" if model.row_rule.effects else "set `errors` to hc1"
        yield (
            f"the classical errors of {', '.join(names)} take each row's variance to be the inverse of its weight, and "
            f"are wrong for sampling weights; for those, {remedy}"
        )


def _on_model(model: Model, models: Models, given: Given) -> Iterator[tuple[Place, str]]:
    names, place = models.fitted_by(model), model.spec.place
    for term in model.left_out() if any(models.methods[name].needs.instruments for name in names) else ():
        hint = Hint(f"the regressor `{term}` looks exogenous but is not among `instruments`; add it if it is")
        yield (*place, "instruments"), hint
    if alone := model.row_rule.singletons.sum():
        hint = Hint(f"{alone:,} of the rows of {', '.join(names)} are alone in a level of an effect, and left out")
        yield (*place, "absorb"), hint
    yield from (((*place, "absorb"), warning) for warning in _on_effects(model, models, given))
    yield from ((place, warning) for warning in _on_errors(model, models, given))
    if padded := model.padded_rows(given):
        what = f"in {padded:,} of the rows of {', '.join(names)}, a lag or lead reaches no row and counts as 0"
        yield place, Hint(f"{what}. If that is not meant, leave them out with `keep`")


def model_hints(models: Models, given: Given, in_use: Collection[str] = ()) -> list[tuple[Place, str]]:
    """Each with its place. The options `in_use` have an effect that their methods cannot see."""
    found = [hint for model in models.used for hint in _on_model(model, models, given)]
    return found + models.estimator_set.hints(in_use)
