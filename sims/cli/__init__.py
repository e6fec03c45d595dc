"""The `sims` command. Only the parser loads before a command is chosen, so that help is instant."""

import errno
import io
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from types import ModuleType
from typing import Any, TextIO, cast

from runners.errors import BackendError
from runners.startup import loading_libraries
from sims.cli.parser import parsed
from sims.errors import InputError, tell

CHECK_FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 1, 2, 3, 130
_RESUME = "Finished blocks are kept: run the same command again to resume."


class _Unbreakable:
    """A stream that falls silent when its reader has gone, so that the command runs to its end and its exit code is true."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._guarded():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guarded():
            self._stream.flush()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `sims` command with these arguments, or those of the process, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    out, err = (cast(TextIO, _Unbreakable(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            return _exit_code(parsed(arguments))
        finally:
            out.flush()


def _commands(command: str) -> ModuleType:
    with loading_libraries():
        if command == "fit":
            import_module("sims.applied.fit")
        return import_module("sims.cli.applied" if command in ("fit", "combine") else "sims.cli.studies")


def _exit_code(options: Namespace) -> int:
    resume = _RESUME if options.command in ("run", "reproduce") else ""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        module = _commands(options.command)
        return CHECK_FAILED if getattr(module, f"{options.command}_command")(options) else 0
    except InputError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell(f"Interrupted. {resume}")
        return INTERRUPTED
    except (BackendError, MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            tell(f"error: {error.filename}: {error.strerror}; make it writable, or name another place")
            return BAD_INPUT
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "out of memory; use fewer jobs" if isinstance(error, MemoryError) else error
        tell(f"error: {'the disk is full; free some space' if full else cause}. {resume}")
        return STOPPED
    finally:
        signal.signal(signal.SIGTERM, previous)
