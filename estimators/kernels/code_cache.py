"""Compiled code on disk. An entry's name is a digest of all that decides it, and its seal tells whether it is whole."""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

_version = cache(metadata.version)
_HERE = Path(__file__).parent
_SEAL = hashlib.sha256().digest_size
#: Of the kernels as they were imported. numba compiles in the constants and functions that a kernel reads from other files.
KERNEL_SOURCE = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.rglob("*.py")))).hexdigest()


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


class _SealedEntries:
    """Takes the place of numba's index and data files, which know of one source file only and have no checksum."""

    def __init__(self, folder: Path, key: object) -> None:
        self._folder, self._key = folder, key

    def _path(self, variant: object) -> Path:
        versions = sys.version, *map(_version, ("numba", "llvmlite", "numpy"))
        return self._folder / f"{hashlib.sha256(repr((self._key, variant, versions)).encode()).hexdigest()[:32]}.code"

    def load(self, variant: object) -> Any:
        """The compiled function, or None if it is absent or damaged."""
        with suppress(OSError):
            found = (path := self._path(variant)).read_bytes()
            if _seal(path, found[_SEAL:]) == found[:_SEAL]:
                return pickle.loads(found[_SEAL:])
        return None

    def save(self, variant: object, compiled: object) -> None:
        """Where nothing can be written, each process compiles for itself."""
        from numba.core.serialize import dumps

        path, code = self._path(variant), dumps(compiled)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_seal(path, code) + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """An entry is never out of date, so there is nothing to remove."""


def seal_numba_cache(dispatcher: Any, source: str) -> None:
    """Keep a numba function's cached code as sealed entries, under the digest `source` of all the code that it reads."""
    store, function = dispatcher._cache, dispatcher.py_func
    if hasattr(store, "_cache_file"):
        key = source, function.__module__, function.__qualname__, function.__code__.co_firstlineno
        store._cache_file = _SealedEntries(Path(store.cache_path), key)
