"""Few combinations that together hold every accepted pair of choices, and the triples that matter most."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from calibration import limits
from calibration.choices import COSTLY, SETTING, SINGLE, Combination, Factors, pairs_of, triples_of
from calibration.search import Search, constraints_of

#: Some factors' levels.
Choices = frozenset[tuple[str, str]]
#: Refusals that are tried for each reason.
_REFUSALS = 20


def not_applicable(factors: Factors) -> list[limits.Limit]:
    """The limits on what can be written with these factors."""
    if factors is COSTLY:
        return [*limits.NOT_APPLICABLE, *limits.NOT_APPLICABLE_TO_COSTLY]
    own = limits.NOT_APPLICABLE_TO_SINGLES if factors is SINGLE else limits.NOT_APPLICABLE_TO_PAIRS
    return [*limits.NOT_APPLICABLE, *own]


def _all_choices(factors: Factors, groups: Sequence[tuple[str, ...]]) -> Iterator[Choices]:
    for names in groups:
        for levels in product(*(factors[name] for name in names)):
            yield frozenset(zip(names, levels, strict=True))


@dataclass(frozen=True)
class Case:
    """A combination to run. It is `thorough` if it is there for a pair of choices, and not only for a triple."""

    combination: Combination
    thorough: bool


class Covering:
    """Built greedily. `accepted` counts the pairs and the triples of choices that some accepted combination holds."""

    def __init__(self, factors: Factors) -> None:
        self._factors, self.cases, self.accepted = factors, list[Case](), {2: 0, 3: 0}
        self._groups = [*pairs_of(factors), *triples_of(factors)]
        self._groups_with = {name: [each for each in self._groups if name in each] for name in factors}
        self._covered = set[Choices]()
        # A combination is cheap if it shares its study with others, and cheaper still if it shares their fits.
        self._shared = [[name for name in factors if name not in ("rule", "interval")], list(SETTING)]
        self._holding = defaultdict[tuple[str, str], set[int]](set)
        excluded = [*not_applicable(factors), *limits.REFUSED.values()]
        searches = [Search(factors, [*excluded, *limits.SLOW[:count]]) for count in range(len(limits.SLOW), -1, -1)]
        for groups in (pairs_of(factors), triples_of(factors)):
            self._cover(sorted(groups, key=self._order), searches)
        for choices in self._covered:
            self.accepted[len(choices)] += 1

    def _order(self, names: tuple[str, ...]) -> tuple[bool, int]:
        """First those that need new fits, and among them those with the most levels."""
        return not set(names) <= set(self._shared[0]), -prod(len(self._factors[name]) for name in names)

    def _new(self, chosen: Combination, groups: Sequence[tuple[str, ...]]) -> Iterator[Choices]:
        for names in groups:
            if all(name in chosen for name in names):
                choices = frozenset((name, chosen[name]) for name in names)
                if choices not in self._covered:
                    yield choices

    def _by_gain(self, chosen: Combination, name: str) -> list[str]:
        groups = [each for each in self._groups_with[name] if all(other in chosen or other == name for other in each)]
        others = [[(other, chosen[other]) for other in each if other != name] for each in groups]

        def already_covered(level: str) -> int:
            return sum(frozenset([*each, (name, level)]) in self._covered for each in others)

        return sorted(self._factors[name], key=already_covered)

    def _starts(self, wanted: Combination) -> Iterator[Combination]:
        """The wanted choices within the fits of an earlier case, or within its study, or else alone."""
        for names in self._shared:
            places = set(range(len(self.cases))).intersection(
                *(self._holding[item] for item in wanted.items() if item[0] in names)
            )
            parts = dict.fromkeys(tuple(self.cases[i].combination[name] for name in names) for i in sorted(places))
            starts = [{**dict(zip(names, part, strict=True)), **wanted} for part in parts]
            yield from (
                sorted(starts, key=lambda start: -sum(1 for _ in self._new(start, self._groups)))
                if names == list(SETTING)
                else starts
            )
        yield wanted

    def _cover(self, groups: Sequence[tuple[str, ...]], searches: Sequence[Search]) -> None:
        """Each with the first search that can hold it. The last is the one that rules out least."""
        for choices in _all_choices(self._factors, groups):
            if choices in self._covered or searches[-1].completed(dict(choices)) is None:
                continue
            search = next(each for each in searches if each.completed(dict(choices)))
            found = next(
                filter(None, (search.completed(start, self._by_gain) for start in self._starts(dict(choices))))
            )
            for item in found.items():
                self._holding[item].add(len(self.cases))
            self.cases.append(Case(found, len(choices) == 2))
            self._covered.update(list(self._new(found, self._groups)))


def refusals(factors: Factors) -> Iterator[tuple[str, Combination]]:
    """For each reason to refuse, some combinations to which no other reason applies."""
    for words, limit in limits.REFUSED.items():
        others = [each for each in limits.REFUSED.values() if each is not limit]
        search, found = Search(factors, [*not_applicable(factors), *others]), list[Combination]()
        for constraint in constraints_of(limit, factors):
            excluded = (dict(each) for each in _all_choices(factors, [constraint.names]))
            found += filter(None, (search.completed(each) for each in excluded if not constraint.allows(each)))
        yield from ((words, each) for each in found[:: 1 + len(found) // _REFUSALS])
