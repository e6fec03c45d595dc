"""Finished blocks on disk: `<key>/<start>-<stop>.npz` holds the tally of those replications, and
`<key>/label.json` says of which cells and entries.

The store is a cache. Anything in it can be computed again, so a file that does not read back is dropped.
"""

import hashlib
import io
import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from runners.files import atomic, seen_from, write_text
from runners.grid import Array
from runners.tally import KINDS, Tally

Span = tuple[int, int]
#: In the place of a span: the numbers by which a later run tells whether a key's tallies still hold.
PROBE: Span = (-1, 0)
_DAMAGE = (OSError, ValueError, KeyError, EOFError, TypeError)
_SEAL = hashlib.sha256().digest_size


def _seal(key: str, span: Span, archive: bytes | memoryview) -> bytes:
    """A file's checksum. It covers the name too, so that a file in another's place is damaged."""
    digest = hashlib.sha256(f"{key}/{span[0]}-{span[1]}".encode())
    digest.update(archive)
    return digest.digest()


class Store:
    """The tallies of finished blocks, on disk. With no folder, nothing is kept. The caller holds the folder's lock."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self.keeps_work = folder, folder is not None

    def spans(self, key: str) -> list[Span]:
        """The (start, stop) of each run of replications that is stored under the key, in order."""
        if self._folder is None:
            return []
        names = (re.fullmatch(r"(\d+)-(\d+)\.npz", path.name) for path in (self._folder / key).glob("*.npz"))
        return sorted((int(name[1]), int(name[2])) for name in names if name)

    def _path(self, key: str, span: Span) -> Path:
        assert self._folder is not None
        return self._folder / key / ("probe.tally" if span == PROBE else f"{span[0]}-{span[1]}.npz")

    def load(self, key: str, span: Span) -> Tally | None:
        """The stored tally, or None if its file is absent or damaged. Nothing is parsed before its seal is checked."""
        if self._folder is None:
            return None
        try:
            stored = self._path(key, span).read_bytes()
            if _seal(key, span, stored[:-_SEAL]) != stored[-_SEAL:]:
                raise ValueError("the seal is broken")
            with np.load(io.BytesIO(stored)) as archive:
                index = json.loads(str(archive["index"]))
                return {
                    tuple(name): KINDS[kind](*(archive[f"{i}.{j}"] for j in range(count)))
                    for i, (name, kind, count) in enumerate(index)
                }
        except _DAMAGE:
            self.drop(key, span)
            return None

    def save(self, key: str, span: Span, tally: Tally) -> None:
        """Store the tally of these replications under the key."""
        if self._folder is None:
            return
        index = [(name, type(record).__name__, len(record.arrays())) for name, record in tally.items()]
        arrays = {
            f"{i}.{j}": array for i, record in enumerate(tally.values()) for j, array in enumerate(record.arrays())
        }
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, index=json.dumps(index), **arrays)
        archive = buffer.getbuffer()
        with atomic(self._path(key, span)) as temporary, temporary.open("wb") as file:
            file.writelines([archive, _seal(key, span, archive)])

    def drop(self, key: str, span: Span) -> None:
        """Remove the tally of these replications, if it is there."""
        self._path(key, span).unlink(missing_ok=True)

    def compact(self, key: str, stop: int, tally: Tally, block: int) -> None:
        """Replace the whole blocks before `stop` by their merged tally."""
        self.save(key, (0, stop), tally)
        for span in self.spans(key):
            if span != (0, stop) and span[1] <= stop and span[1] - span[0] == block:
                self.drop(key, span)

    def label(self, key: str, cells: Array, entries: Sequence[str]) -> None:
        """Note which cells, by their hashes, and which entries the key's tallies hold."""
        if self._folder is not None:
            write_text(self._folder / key / "label.json", json.dumps([cells.tobytes().hex(), entries]))

    def labels(self, experiment: str) -> list[tuple[Array, tuple[str, ...]]]:
        """The cells' hashes and the entries of each of the experiment's keys whose label can be read."""
        found = []
        for path in sorted((self._folder / experiment).glob("*/label.json")) if self._folder else ():
            with suppress(*_DAMAGE):
                cells, entries = json.loads(path.read_text(encoding="utf-8"))
                found.append((np.frombuffer(bytes.fromhex(cells), dtype=np.uint64), tuple(entries)))
        return found

    def claim(self, user: str, source: Path, keys: Collection[str]) -> None:
        """Note the keys that a user, who is described in the file `source`, now needs."""
        if self._folder is not None:
            # Either way may lead to the file later, as the store moves with it or without it.
            ways = [str(source.resolve()), seen_from(self._folder, source)]
            write_text(self._folder / f"{user}.needs.json", json.dumps([ways, sorted(keys)]))

    def prune(self) -> tuple[int, int]:
        """Remove every key that no user with a file still needs. Gives the numbers of files and bytes removed."""
        assert self._folder is not None
        needed = set[Path]()
        for path in self._folder.glob("*.needs.json"):
            with suppress(*_DAMAGE):
                ways, keys = json.loads(path.read_text(encoding="utf-8"))
                if any((self._folder / way).is_file() for way in ways):
                    needed.update(self._folder / key for key in keys)
        unused = [path for path in self._folder.glob("*/**/*.*") if path.parent not in needed]
        size = sum(path.stat().st_size for path in unused)
        for path in unused:
            path.unlink()
        for folder in sorted(self._folder.rglob("*/"), reverse=True):
            with suppress(OSError):
                folder.rmdir()
        return len(unused), size
