"""Names and their nodes. Definitions may come in any order, and the scope knows which names anything depends on."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dgp.errors import DesignError, Place, at
from dgp.graph import Node

MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Definition:
    """The definition of some names. `build` gives a node for each, and looks up what it needs in the scope."""

    names: Sequence[str]
    place: Place
    build: Callable[[], Mapping[str, Node]]


class _Waiting(Exception):
    """Raised when a name is looked up before its definition has been built."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition


class Scope(Mapping[str, Node]):
    """The names that expressions may use, each with its node. It records which of them are looked up."""

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self._nodes, self._pending, self._held = dict(nodes), dict[str, Definition](), 0
        self._needs: dict[str, set[str]] = {}
        self._looked_up: set[str] = set()

    def __contains__(self, name: object) -> bool:
        return name in self._nodes or name in self._pending

    def __iter__(self) -> Iterator[str]:
        return iter([*self._nodes, *self._pending])

    def __len__(self) -> int:
        return len(self._nodes) + len(self._pending)

    def __getitem__(self, name: str) -> Node:
        if name in self._pending:
            raise _Waiting(self._pending[name])
        node = self._nodes[name]
        self._looked_up.add(name)
        return node

    def built(self) -> list[str]:
        """The names that already have a node."""
        return list(self._nodes)

    def nodes(self) -> list[Node]:
        """The nodes that are built. They do not count as looked up."""
        return list(self._nodes.values())

    def child(self) -> "Scope":
        """A scope for further names. What is looked up there counts as used here."""
        child = Scope(self._nodes)
        child._looked_up = self._looked_up
        return child

    @property
    def looked_up(self) -> list[str]:
        """The names that were looked up from outside the definitions."""
        return [name for name in self._nodes if name in self._looked_up]

    def used(self) -> set[str]:
        """The names that were looked up from outside the definitions, and those that they depend on."""
        found, frontier = set[str](), set(self._looked_up)
        while frontier:
            found |= frontier
            frontier = {other for name in frontier for other in self._needs.get(name, ())} - found
        return found

    def define(self, definitions: Iterable[Definition], taken: str, count_as_use: bool = False) -> None:
        """Build the definitions, each after those that it needs. `taken` says what a name in use already is."""
        for definition in definitions:
            for name in definition.names:
                if name in self:
                    raise DesignError(f"`{name}` is already {taken}; give this one another name", definition.place)
                self._pending[name] = definition
        while self._pending:
            self._build_with_needs(next(iter(self._pending.values())), count_as_use)

    def _build_with_needs(self, first: Definition, count_as_use: bool) -> None:
        """Build a definition after those that it needs. A stack replaces recursion, so that a long chain is no fault."""
        stack = [first]
        while stack:
            try:
                self._build(stack[-1], count_as_use)
                stack.pop()
            except _Waiting as waiting:
                if waiting.definition in stack:
                    cycle = [
                        ", ".join(each.names)
                        for each in (*stack[stack.index(waiting.definition) :], waiting.definition)
                    ]
                    raise DesignError(
                        f"{' → '.join(cycle)} depend on each other; break the cycle", waiting.definition.place
                    ) from None
                stack.append(waiting.definition)

    def _build(self, definition: Definition, count_as_use: bool) -> None:
        outside = self._looked_up
        needs = self._looked_up = outside if count_as_use else set()
        try:
            with at(*definition.place):
                nodes = definition.build()
        finally:
            self._looked_up = outside
        for name in definition.names:
            self._nodes[name], self._needs[name] = nodes[name], needs
            self._held += nodes[name].size
            del self._pending[name]
        if self._held > MOST_VALUES:
            message = f"the design's arrays hold over {MOST_VALUES:,} numbers in all; use fewer large matrices"
            raise DesignError(message, definition.place)
