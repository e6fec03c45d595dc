"""Completes some choices to a whole combination that no limit excludes, or shows that there is none."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from calibration.choices import MEMBER, Combination, Factors
from calibration.limits import Limit

#: For the choices so far and the next factor: its levels, in the order in which to try them.
Preference = Callable[[Combination, str], Sequence[str]]


@dataclass(frozen=True, eq=False)
class Constraint:
    """`excludes` is true for the levels of the factors `names` that are ruled out."""

    excludes: Limit
    names: tuple[str, ...]
    factors: Factors
    _known: dict[tuple[str | None, ...], bool] = field(default_factory=dict)

    def _allows(self, levels: tuple[str | None, ...]) -> bool:
        if levels not in self._known:
            if None in levels:
                i = levels.index(None)
                fuller = ((*levels[:i], level, *levels[i + 1 :]) for level in self.factors[self.names[i]])
                self._known[levels] = any(map(self._allows, fuller))
            else:
                self._known[levels] = not self.excludes(*levels)
        return self._known[levels]

    def allows(self, chosen: Combination) -> bool:
        """Whether the choices that are still open can be made so that this constraint is met."""
        return self._allows(tuple(map(chosen.get, self.names)))


def constraints_of(limit: Limit, factors: Factors) -> Iterator[Constraint]:
    """The limit as constraints: none if it is about other factors, and two if it is about one member of a pair."""
    names = tuple(inspect.signature(limit).parameters)
    second = tuple(f"{name}2" if name in MEMBER else name for name in names)
    is_of_one_member = second != names and not any(name.endswith("2") for name in names)
    for each in (names, second) if is_of_one_member else (names,):
        if set(each) <= set(factors):
            yield Constraint(limit, each, factors)


class Search:
    """A depth-first search that, at a dead end, jumps back to the last choice that had a part in it."""

    def __init__(self, factors: Factors, limits: Iterable[Limit]) -> None:
        self.factors = factors
        self._all = [each for limit in limits for each in constraints_of(limit, factors)]
        self._on = {name: [each for each in self._all if name in each.names] for name in factors}

    def allows(self, chosen: Combination) -> bool:
        """Whether no single constraint rules these choices out."""
        return all(each.allows(chosen) for each in self._all)

    def completed(self, chosen: Combination, prefer: Preference | None = None) -> Combination | None:
        """A whole combination with these choices, if there is one."""
        whole = dict(chosen)
        if not self.allows(whole) or self._extend(whole, prefer) is not None:
            return None
        return {name: whole[name] for name in self.factors}

    def _extend(self, chosen: dict[str, str], prefer: Preference | None) -> set[str] | None:
        """Make the open choices in place. If that cannot be done, the factors that are to blame."""
        name = next((name for name in self.factors if name not in chosen), None)
        if name is None:
            return None
        to_blame = set[str]()
        for level in list(prefer(chosen, name) if prefer else self.factors[name]):
            chosen[name] = level
            broken = next((each for each in self._on[name] if not each.allows(chosen)), None)
            causes = set(broken.names) if broken else self._extend(chosen, prefer)
            if causes is None:
                return None
            del chosen[name]
            if name not in causes:
                return causes
            to_blame |= causes
        return to_blame - {name}
