"""Stored work, found by what it holds: some entries for some cells of one experiment.

A rectangle's tallies have its cells in order, and keys that start with one of its entries.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runners.grid import Array
from runners.store import PROBE, Span, Store
from runners.tally import NO_EVENTS, Draws, Tally


@dataclass(frozen=True, eq=False)
class Rectangle:
    """Some entries for some cells of one experiment. `cells` are sorted hashes, and `entries` sorted names."""

    experiment: str
    cells: Array
    entries: tuple[str, ...]

    @classmethod
    def of(cls, experiment: str, cells: Array, entries: Collection[str]) -> "Rectangle":
        """The rectangle of these cells' hashes and these entries, which may be unsorted or repeated."""
        return cls(experiment, np.unique(cells), tuple(sorted(set(entries))))

    @cached_property
    def key(self) -> str:
        contents = hashlib.sha256(self.cells.tobytes() + " ".join(self.entries).encode())
        return f"{self.experiment}/{contents.hexdigest()[:24]}"

    def part(self, tally: Tally, wanted: "Rectangle") -> Tally:
        """The part of this rectangle's tally that belongs to `wanted`, which lies within it."""
        places, entries = np.searchsorted(self.cells, wanted.cells), set(wanted.entries)
        return {key: record.take(places) for key, record in tally.items() if key[0] in entries}


def assembled(parts: Sequence[tuple[Rectangle, Tally]]) -> Tally:
    """The tally of the rectangle that these parts tile."""
    if len(parts) == 1:
        return parts[0][1]
    whole: Tally = {}
    for key in dict.fromkeys(key for _, tally in parts for key in tally):
        pieces = [
            (rectangle.cells, tally.get(key, NO_EVENTS)) for rectangle, tally in parts if key[0] in rectangle.entries
        ]
        records = [record.for_cells(len(cells)) for cells, record in pieces]
        whole[key] = records[0].join(records).take(np.argsort(np.concatenate([cells for cells, _ in pieces])))
    return whole


class Catalogue:
    """An index of the rectangles that a store held when this was first asked about their experiment."""

    def __init__(self, store: Store) -> None:
        self._store, self._by_cell = store, dict[str, dict[int, list[Rectangle]]]()

    @property
    def keeps_work(self) -> bool:
        return self._store.keeps_work

    def _drop_if_stale(self, rectangle: Rectangle, wanted: Rectangle, probe: Tally) -> None:
        """Drop a rectangle's work unless its probe agrees with the wanted one's, in the cells and entries that they share."""
        cells = np.intersect1d(rectangle.cells, wanted.cells) if probe else wanted.cells
        shared = Rectangle.of(wanted.experiment, cells, set(rectangle.entries) & {key[0] for key in probe})
        if not shared.entries:
            return
        stored = rectangle.part(self._store.load(rectangle.key, PROBE) or {}, shared)
        for key, record in wanted.part(probe, shared).items():
            [now], [then] = record.arrays(), stored.get(key, Draws(np.zeros(0))).arrays()
            if now.shape != then.shape or not np.allclose(now, then, rtol=1e-10, atol=0):
                for span in self._store.spans(rectangle.key):
                    self._store.drop(rectangle.key, span)
                return

    def _overlapping(self, wanted: Rectangle) -> list[Rectangle]:
        if wanted.experiment not in self._by_cell:
            found = self._by_cell[wanted.experiment] = defaultdict(list)
            for rectangle in (Rectangle(wanted.experiment, *label) for label in self._store.labels(wanted.experiment)):
                for cell in rectangle.cells.tolist():
                    found[cell].append(rectangle)
        by_cell = self._by_cell[wanted.experiment]
        return list(dict.fromkeys(rectangle for cell in wanted.cells.tolist() for rectangle in by_cell.get(cell, ())))

    def _spans(self, rectangle: Rectangle, replications: int, block: int) -> list[Span]:
        """The rectangle's stored spans that a run of this length can use."""
        spans = self._store.spans(rectangle.key)
        return [span for span in spans if span[1] == replications or (span[1] < replications and not span[1] % block)]

    def _tiles(self, wanted: Rectangle, sources: Sequence[Rectangle]) -> Iterator[tuple[Rectangle, Rectangle | None]]:
        """Parts of the wanted rectangle, each with the first source that holds it."""
        lacking = np.ones((len(wanted.entries), len(wanted.cells)), dtype=bool)
        for source in (*sources, None):
            held = source or wanted
            here = lacking & np.isin(wanted.entries, held.entries)[:, None] & np.isin(wanted.cells, held.cells)
            lacking &= ~here
            alike = defaultdict(list)
            for entry, cells in zip(wanted.entries, here, strict=True):
                alike[cells.tobytes()].append(entry)
            for pattern, entries in alike.items():
                if (cells := np.frombuffer(pattern, dtype=bool)).any():
                    yield Rectangle.of(wanted.experiment, wanted.cells[cells], entries), source

    def _copy_blocks(
        self, rectangle: Rectangle, tiles: Sequence[tuple[Rectangle, Rectangle]], spans: Sequence[Span]
    ) -> None:
        for span in sorted(set(spans) - set(self._store.spans(rectangle.key))):
            loaded = [(tile, source, self._store.load(source.key, span)) for tile, source in tiles]
            parts = [(tile, source.part(tally, tile)) for tile, source, tally in loaded if tally is not None]
            if len(parts) == len(tiles):
                self._store.save(rectangle.key, span, assembled(parts))

    def cover(self, wanted: Rectangle, replications: int, block: int, probe: Tally) -> list[Rectangle]:
        """Rectangles that tile the wanted one, stocked with every stored block that they can use.

        `probe` holds fresh numbers of the entries whose names do not tell all that they depend on.
        """
        for rectangle in self._overlapping(wanted):
            self._drop_if_stale(rectangle, wanted, probe)
        spans = {rectangle: self._spans(rectangle, replications, block) for rectangle in self._overlapping(wanted)}

        def preference(rectangle: Rectangle) -> tuple[int, bool, int]:
            held = min(sum(stop - start for start, stop in spans[rectangle]), replications)
            return held, rectangle.key == wanted.key, len(rectangle.cells) * len(rectangle.entries)

        tiles = list(self._tiles(wanted, sorted(filter(spans.get, spans), key=preference, reverse=True)))
        found = [(tile, source) for tile, source in tiles if source is not None]
        # Tiles that have come equally far are joined, so that further replications draw each sample once.
        joined = len(found) == len(tiles) and all(spans[source] == spans[found[0][1]] for _, source in found)
        rectangles = [wanted] if joined else [tile for tile, _ in tiles]
        for rectangle in rectangles:
            if its_probe := wanted.part(probe, rectangle):
                self._drop_if_stale(rectangle, wanted, probe)  # its label may have been lost
                self._store.save(rectangle.key, PROBE, its_probe)
            self._store.label(rectangle.key, rectangle.cells, rectangle.entries)
        for rectangle, pieces in [(wanted, found)] if joined else [(tile[0], [tile]) for tile in found]:
            self._copy_blocks(rectangle, pieces, spans[pieces[0][1]])
        return rectangles
