"""A user's rule as an entry like the built-in ones: for a pair, or for all the members at once."""

import inspect
from collections.abc import Mapping
from functools import cache, partial, wraps

import numpy as np

from dgp.errors import DesignError
from estimators.averaging.candidates import Candidates
from estimators.averaging.pair import Pair
from estimators.failures import Unavailable
from estimators.models.dependence import Resample
from estimators.numerics.linalg import Array, finite
from sims.estimation.bootstrap import resampled
from sims.estimation.estimation import Estimation
from sims.estimation.options import required_parameters
from sims.estimation.plugin_calls import number_from
from sims.estimation.plugin_data import called_with_data
from sims.estimation.plugin_labels import in_model_order
from sims.estimation.rules import RuleEntry
from sims.plugins import Data, Members, PairData, Plugin


@cache
def plugin_rule(plugin: Plugin) -> RuleEntry:
    """The entry of a rule that a plug-in gives. One whose first parameter is `members` is called by `plugin_weights`."""

    @wraps(plugin.function)
    def weight(pair: Pair, **arguments: object) -> Array:
        loss = np.eye(pair.robust.shape[-1]) if pair.loss is None else pair.loss
        matrices = [(matrix, 2) for matrix in (pair.joint.robust, pair.joint.efficient, pair.joint.cross, loss)]
        inputs = [(pair.robust, 1), (pair.efficient, 1), *matrices, (np.array(pair.n), 0)]
        return number_from(plugin, lambda *parts: plugin.function(PairData(*parts), **arguments), "a weight", inputs)

    if (parameters := required_parameters(plugin.function))[:1] != ["members"]:
        if "data" in parameters[1:]:
            raise DesignError(f"the rule `{plugin.name}` asks for `data`, so name its first parameter `members`")
        return RuleEntry(weight, plugin=plugin)
    signature = inspect.signature(plugin.function)
    options = [each for each in signature.parameters.values() if each.name != "data"]
    vars(weight)["__signature__"] = signature.replace(parameters=options)
    return RuleEntry(weight, many=weight, plugin=plugin)  # type: ignore[arg-type]


def _coefficients(estimation: Estimation, names: list[str]) -> Array:
    """The members' coefficients (..., members, k) on the first one's columns, with 0 for those that one leaves out."""
    estimators, found = estimation.estimator_set, []
    columns = np.array(estimators.specs_under(names)[0].columns)
    for name in names:
        params, places = estimation.fit(name).params, np.equal.outer(estimators.spec_of(name).columns, columns)
        if estimators.methods[name].parametric or params.shape[-1] != len(places) or not places.any(axis=1).all():
            raise Unavailable(f"`{name}` is not a set of coefficients on the first member's columns; use `estimates`")
        found.append(params @ places)
    return np.stack(np.broadcast_arrays(*found), axis=-2)


def plugin_weights(
    plugin: Plugin, arguments: Mapping[str, object], estimation: Estimation, names: list[str], members: Candidates
) -> Array:
    """The weights (..., members) that a plug-in gives the estimators of these `names`. It sees the first one's sample."""
    estimators, coefficients = estimation.estimator_set, members.coefficients
    spec, batch, size = estimators.specs_under(names)[0], coefficients.shape[:2], len(names)
    family, estimates = estimators.family_among(names), members.focus.value(coefficients)
    labels = family.labels if family else names
    loss = np.eye(estimates.shape[-1]) if members.loss is None else members.loss
    wants_data = "data" in inspect.signature(plugin.function).parameters

    @cache
    def cov() -> Array:
        return members.cov().matrix()

    @cache
    def whole() -> Array:
        return _coefficients(estimation, names)

    @cache
    def refitted(replication: int, rows: bytes) -> Array:
        """(cells, members, k). The cells of a replication share its seed, and so mostly ask for the same rows."""
        places = estimation.joint_rows(names)[1]
        if any(each is not None for each in places.values()):
            raise Unavailable("`refit` needs members that use the same rows")
        if any(each.rows.effects for each in places):
            raise Unavailable("absorbed effects would carry the other rows into a `refit`; list them as C(group)")
        drawn = [Resample(np.frombuffer(rows, dtype=int))]
        again = {each: resampled(estimation.sample_for(each), replication, drawn) for each in places}
        return _coefficients(estimation.again(again), names)[:, 0]

    def function(data: Data, at: tuple[Array, ...]) -> object:
        def own(values: Array, core: int = 2) -> Array:
            full = np.broadcast_to(values, (*batch, *values.shape[values.ndim - core :]))
            return np.array(full[at[0] % batch[0], at[1] % batch[1]])

        def refit(rows: Array) -> Array:
            if plugin.batched:
                raise Unavailable("`refit` serves one sample at a time; remove batched=True")
            found = refitted(int(at[1]), np.arange(estimation.rows_for(spec).n)[rows].tobytes())
            return np.array(found[at[0] % len(found)])

        given = Members(
            labels, own(estimates), own(loss), int(members.n), lambda: own(whole()), lambda: own(cov(), 4), refit
        )
        return plugin.function(given, **({"data": data} if wants_data else {}), **arguments)

    suspects = {place for name in names if estimators.spec_of(name) is spec for place in estimators.suspects(name)}
    unpack = partial(_named_weights, labels)
    sample = estimation.sample_for(spec)
    found = called_with_data(
        plugin, function, unpack, {"params": (size,)}, sample, spec, tuple(sorted(suspects)), batch
    )
    weights = found.parts["params"]
    if (np.abs((sums := weights.sum(axis=-1)) - 1) > 1e-6).any():
        raise Unavailable(
            f"the rule `{plugin.name}` must return weights that sum to 1, not to {sums[np.abs(sums - 1) > 1e-6][0]:g}; "
            "to select a member, give it the largest"
        )
    return np.where(finite(coefficients, 2)[..., None], weights, np.nan)


def _named_weights(labels: list[str], result: object) -> dict[str, object]:
    return in_model_order({"params": result}, labels)
