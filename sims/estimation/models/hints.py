"""What a study's or a fit's models and estimators allow, but is probably not meant."""

from collections.abc import Callable, Iterator, Mapping

from dgp.errors import Hint, Place
from dgp.graph import Node, leaves, walk
from estimators.numerics.linalg import Array
from sims.estimation.combining import Combining
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.intervals import INTERVALS
from sims.estimation.member_pairs import rule_covariance
from sims.estimation.models.building import Models
from sims.estimation.models.lags import padded_rows
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Model
from sims.estimation.options import arguments_of

#: Gives the draws and axes of one sample.
Given = Callable[[], Mapping[Node, Array]]


def _look_exogenous(model: LinearModel) -> list[str]:
    """The regressors that look exogenous but are not among the instruments."""
    instruments = leaves(model.z.nodes)
    has_basis = any(node.function and node.function.across_sample for node in walk(model.z.nodes))
    alone = {node for draw in model.design.draws if len(draw.variables) == 1 for node in draw.variables.values()}
    found = []
    for column in model.written.endogenous:
        draws = leaves([column.node])
        is_lone_draw = column.node in alone and len(draws) == 1 and not draws & instruments
        if is_lone_draw or (column.is_constant and not has_basis):
            found.append(column.term)
    return list(dict.fromkeys(found))


def _on_model(model: Model, models: Models, given: Given) -> Iterator[tuple[Place, str]]:
    names, place = models.fitted_by(model), model.spec.place
    is_instrumented = any(models.methods[name].needs.instruments for name in names)
    for term in _look_exogenous(model) if is_instrumented and isinstance(model, LinearModel) else ():
        hint = Hint(f"the regressor `{term}` looks exogenous but is not among `instruments`; add it if it is")
        yield (*place, "instruments"), hint
    if alone := model.row_rule.singletons.sum():
        hint = Hint(f"{alone:,} of the rows of {', '.join(names)} are alone in a level of an effect, and left out")
        yield (*place, "absorb"), hint
    if padded := padded_rows(model, given):
        what = f"in {padded:,} of the rows of {', '.join(names)}, a lead under `dgp` reaches no row and counts as 0"
        yield place, Hint(f"{what}. If that is not meant, leave them out with `keep`")


def _idle_when_combining(method: Combining, estimators: EstimatorSet) -> dict[str, str]:
    idle = {}
    if not method.reads_loss:
        idle = dict.fromkeys(("loss", "truncation"), "a rule that takes its weight from the covariance")
    if not estimators.hidden & set(method.among):
        idle["base"] = "`among: subsets` or `nested`"
    if method.covariance != "bootstrap":
        idle |= {"truncation": "`covariance: bootstrap`"}
    for kind, entry in INTERVALS.items():
        idle |= dict.fromkeys(entry.options if kind != method.interval else (), f"`interval: {kind}`")
    valid, *others = method.members
    estimate_bias = (rule_covariance(method, estimators, valid, each).estimates_bias for each in others)
    if method.selects and (method.entry.reads_fits or not any(estimate_bias)):
        idle |= dict.fromkeys(("omega", "valid_bias"), "`covariance: efficient`, and a criterion of the risk")
    return idle


def option_hints(estimators: EstimatorSet) -> Iterator[tuple[Place, str]]:
    """The options that are set but have no effect, each with its place."""
    for name in estimators.shown:
        method = estimators.methods[name]
        if isinstance(method, Combining):
            idle = _idle_when_combining(method, estimators)
        else:
            idle = method.idle_options(estimators.spec_of(name))
        if "bootstrap" not in (getattr(method, key, None) for key in ("covariance", "interval")):
            is_own = "resamples" in arguments_of(method)
            idle |= {} if is_own else {"resamples": "`covariance: bootstrap` or `interval: bootstrap`"}
        for option, need in idle.items():
            if getattr(method, option) != type(method).model_fields[option].default:
                yield ("estimators", name, option), f"`{option}` has no effect on `{name}`; it needs {need}"


def model_hints(models: Models, given: Given) -> list[tuple[Place, str]]:
    """The hints on all models and options, each with its place."""
    found = [hint for model in models.used for hint in _on_model(model, models, given)]
    return [*found, *option_hints(models.estimator_set)]
