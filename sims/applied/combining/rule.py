"""A rule or criterion of the studies' registry, applied to one given pair."""

from collections.abc import Mapping

import numpy as np

from dgp.errors import DesignError, suggest
from estimators.averaging.pair import Pair
from estimators.averaging.rules import Rule, weigh
from estimators.numerics.linalg import Array, diagonal, square_root
from sims.applied.arguments import check_required
from sims.config.schema import keys_of
from sims.config.values import plain
from sims.errors import InputError, argument, as_typed
from sims.estimation.combining import Combining
from sims.estimation.intervals import INTERVALS
from sims.estimation.methods.average import Average
from sims.estimation.methods.select import Select
from sims.estimation.options import options_of
from sims.plugins import Plugin, Plugins

#: Differences, in their standard errors, at which a plug-in's weight is tabulated.
_SIZES = np.concatenate([np.arange(1, 3001) / 100, np.geomspace(30.1, 1e7, 500)])


def method_with_rule(name: str, options: Mapping[str, object] | None, loss: str | None, plugins: Plugins) -> Combining:
    """The average or the selection that a study would have for this rule. `loss` names an estimated one, if any."""
    owners: dict[str, type[Combining]] = {rule: kind for kind in (Select, Average) for rule in kind.rules(plugins)}
    if name not in owners:
        raise InputError(f"unknown rule `{name}`. {suggest(name, owners)}")
    kind = owners[name].specialised({"rule": name}, None, plugins)
    if kind.entry.reads_fits:
        raise InputError(
            f"{name} reads J statistics or residuals, which two estimates do not have; "
            f"use general, hausman_pretest or fmsc, or give the data to {as_typed('sims fit', 'sims.fit')}"
        )
    if kind.entry.takes_all_at_once:
        raise InputError(f"{name} takes `members` and their samples, which two estimates are not; let it take a `pair`")
    where = as_typed("--option", "`rule_options`")
    known = sorted(set(keys_of(kind)) - set(keys_of(owners[name])) | set(INTERVALS["two_step"].options))
    given = {str(key).removesuffix("_"): value for key, value in (options or {}).items()}
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"{where}: {name} has no option `{unknown[0]}`. {suggest(unknown[0], known)}")
    check_required(name, kind, given, "rule_options={{'{}': …}}")
    members = {"among": ["robust", "efficient"]} if owners[name] is Select else {}
    try:
        method = options_of(kind, {"rule": name, "loss": loss, **members, **plain(given)}, None, ())
    except DesignError as error:
        raise InputError(f"{where}{''.join(f', {key}' for key in error.place[:1])}: {error}") from None
    if loss and kind.entry.is_test:
        raise InputError(f"{name} does not use the loss, so it cannot aim at `{loss}`; remove {argument('loss')}")
    return method


def is_slow(plugin: Plugin | None) -> bool:
    """Whether a rule's code is a plug-in that Python calls for each simulated difference."""
    return plugin is not None and not plugin.batched


def as_rule_of_difference(rule: Rule, pair: Pair) -> Rule | None:
    """A plug-in rule as a function of the estimates' difference, to simulate; or None if it is seen to be none."""
    if not _is_of_difference(rule, pair):
        return None
    return _tabulated(rule, pair) if pair.robust.shape[-1] == 1 else rule


def _is_of_difference(rule: Rule, pair: Pair) -> bool:
    """Whether the weight is finite and stays as it is when both estimates move alike, at some dozens of differences."""
    generator, size = np.random.default_rng(0), pair.robust.shape[-1]
    scales = np.geomspace(0.1, 30, 48)[:, None]
    drawn = scales * generator.standard_normal((len(scales), size)) @ square_root(pair.joint.difference)[0].T
    differences = np.vstack([pair.difference, drawn])
    moves = 5 * np.sqrt(diagonal(pair.joint.robust)) * generator.standard_normal(differences.shape)
    origins = np.stack([0 * moves, moves, pair.robust + 0 * moves, pair.robust + moves])
    weights = weigh(rule, pair.redrawn(origins, origins + differences))
    return bool(np.isfinite(weights).all() and np.allclose(weights, weights[0], atol=1e-6))


def _tabulated(rule: Rule, pair: Pair) -> Rule | None:
    """One target's rule, interpolated between some thousands of calls, where intervals and risks would make millions."""
    differences = np.sqrt(pair.joint.difference.item()) * np.concatenate([-_SIZES[::-1], [1e-9], _SIZES])
    weights = weigh(rule, pair.redrawn(np.zeros(1), differences[:, None]))

    def interpolated(drawn: Pair) -> Array:
        return np.asarray(np.interp(drawn.difference[..., 0], differences, weights))

    return interpolated if np.isfinite(weights).all() else None
