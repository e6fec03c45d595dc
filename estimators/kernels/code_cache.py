"""Compiled code on disk. An entry's name is a digest of all that decides it, and its seal tells whether it is whole."""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

_HERE = Path(__file__).parent
_SEAL = hashlib.sha256().digest_size
#: Of the kernels as they were imported. numba compiles in the constants and functions that a kernel reads from other files.
KERNEL_SOURCE = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.rglob("*.py")))).hexdigest()


def own_folder() -> Path:
    """Where the small compiler's code is kept."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or _HERE / "__pycache__")


class CachedCode:
    """One entry. `key` is all that decides its code, and must have the same `repr` in every process."""

    def __init__(self, folder: Path, key: object) -> None:
        self._name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        self._path = folder / f"{self._name}.code"

    def _seal(self, code: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + code).digest()

    def load(self) -> bytes | None:
        """The code, or None if it is absent or damaged."""
        with suppress(OSError):
            found = self._path.read_bytes()
            if self._seal(found[_SEAL:]) == found[:_SEAL]:
                return found[_SEAL:]
        return None

    def save(self, code: bytes) -> None:
        """Where nothing can be written, each process compiles for itself."""
        partial = self._path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._seal(code) + code)
                partial.replace(self._path)
            finally:
                partial.unlink(missing_ok=True)


class _NumbaEntries:
    """Takes the place of numba's index and data files, which know of one source file only and have no checksum."""

    def __init__(self, folder: Path, key: object) -> None:
        self._folder, self._key = folder, key

    def _entry(self, variant: object) -> CachedCode:
        import llvmlite
        import numba
        import numpy

        versions = sys.version, numba.__version__, llvmlite.__version__, numpy.__version__
        return CachedCode(self._folder, (self._key, variant, versions))

    def load(self, variant: object) -> Any:
        from numba.core.serialize import loads

        code = self._entry(variant).load()
        return None if code is None else loads(code)

    def save(self, variant: object, compiled: object) -> None:
        from numba.core.serialize import dumps

        self._entry(variant).save(dumps(compiled))

    def flush(self) -> None:
        """An entry is never out of date, so there is nothing to remove."""


def seal_numba_cache(dispatcher: Any, source: str) -> None:
    """Keep a numba function's cached code as sealed entries, under the digest `source` of all the code that it reads."""
    cache, function = dispatcher._cache, dispatcher.py_func
    if hasattr(cache, "_cache_file"):
        key = source, function.__module__, function.__qualname__, function.__code__.co_firstlineno
        cache._cache_file = _NumbaEntries(Path(cache.cache_path), key)


def load_without_compiler(dispatcher: Any) -> None:
    """Let a numba function load its cached code with the runtime alone. numba would first set up its whole compiler."""
    from numba.core.runtime import rtsys

    cache = dispatcher._cache

    def load(signature: object, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload"):
        cache.load_overload = load
