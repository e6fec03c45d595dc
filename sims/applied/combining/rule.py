"""A rule or criterion of the studies' registry, applied to one given pair."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dgp.errors import DesignError, suggest
from estimators.averaging.pair import Pair
from estimators.averaging.rules import Rule, weigh
from estimators.numerics.linalg import Array, diagonal, square_root
from sims.config.schema import keys_of
from sims.config.values import plain
from sims.errors import InputError, argument, as_typed
from sims.estimation.combining import Combining
from sims.estimation.intervals import INTERVALS
from sims.estimation.methods.average import Average
from sims.estimation.methods.select import Select
from sims.estimation.options import options_of
from sims.estimation.plugin_calls import recording
from sims.plugins import Plugin, Plugins

#: Differences, in their standard errors, at which a plug-in's weight is tabulated.
_SIZES = np.concatenate([np.arange(1, 3001) / 100, np.geomspace(30.1, 1e7, 500)])


@dataclass(frozen=True)
class ChosenRule:
    """The rule of this `name`, as the `method` of a study that has it. `plugin` is its code, if a user wrote it."""

    name: str
    method: Combining
    plugin: Plugin | None

    @classmethod
    def of(cls, name: str, options: Mapping[str, object] | None, loss: str | None, plugins: Plugins) -> "ChosenRule":
        """`loss` is one that is estimated, if any."""
        owners: dict[str, type[Combining]] = {rule: kind for kind in (Select, Average) for rule in kind.rules(plugins)}
        if name not in owners:
            raise InputError(f"unknown rule `{name}`. {suggest(name, owners)}")
        kind = owners[name].specialised({"rule": name}, None, plugins)
        if kind.entry.reads_fits:
            raise InputError(
                f"{name} reads J statistics or residuals, which two estimates do not have; "
                f"use general, hausman_pretest or fmsc, or give the data to {as_typed('sims fit', 'sims.fit')}"
            )
        where = as_typed("--option", "`rule_options`")
        own = sorted(set(keys_of(kind)) - set(keys_of(owners[name])) | set(INTERVALS["two_step"].options))
        given = {str(key).removesuffix("_"): value for key, value in (options or {}).items()}
        if unknown := [key for key in given if key not in own]:
            raise InputError(f"{where}: {name} has no option `{unknown[0]}`. {suggest(unknown[0], own)}")
        members = {"among": ["robust", "efficient"]} if owners[name] is Select else {}
        try:
            method = options_of(kind, {"rule": name, "loss": loss, **members, **plain(given)}, None, ())
        except DesignError as error:
            raise InputError(f"{where}{''.join(f', {key}' for key in error.place[:1])}: {error}") from None
        if loss and kind.entry.is_test:
            raise InputError(f"{name} does not use the loss, so it cannot aim at `{loss}`; remove {argument('loss')}")
        return cls(name, method, plugins.get(("rule", name)))

    @property
    def function(self) -> Rule:
        """Of a pair that has its loss already."""
        return self.method.model_copy(update={"loss": None}).weight_of

    @property
    def is_slow(self) -> bool:
        """Whether Python is called for each simulated difference."""
        return self.plugin is not None and not self.plugin.batched

    def weight(self, pair: Pair) -> float:
        """For the user's own estimates."""
        with recording() as notes:
            weight = weigh(self.function, pair).item()
        if np.isfinite(weight):
            return float(weight)
        cause = next((note.message for note in notes if note.fatal), "it is not finite")
        unknown_n = ". `pair.n` is NaN here, as the inputs do not tell the sample size" * bool(np.isnan(pair.n))
        raise InputError(f"{self.name} gives no weight for these estimates: {cause}{unknown_n}")

    def for_simulation(self, pair: Pair) -> Rule | None:
        """The rule as a function of the difference, or None for a plug-in that is seen to be none."""
        if self.plugin is None:
            return self.function
        if not _is_of_difference(self.function, pair):
            return None
        return _tabulated(self.function, pair) if pair.robust.shape[-1] == 1 else self.function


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
    """For one target: interpolated between some thousands of calls, where intervals and risks would make millions."""
    differences = np.sqrt(pair.joint.difference.item()) * np.concatenate([-_SIZES[::-1], [1e-9], _SIZES])
    weights = weigh(rule, pair.redrawn(np.zeros(1), differences[:, None]))

    def interpolated(drawn: Pair) -> Array:
        return np.asarray(np.interp(drawn.difference[..., 0], differences, weights))

    return interpolated if np.isfinite(weights).all() else None
