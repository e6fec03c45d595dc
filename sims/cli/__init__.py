"""The `sims` command. Only the parser loads before a command is chosen, so that help is instant."""

import errno
import io
import os
import signal
import sys
import tempfile
import threading
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from types import ModuleType
from typing import Any, TextIO, cast

import sims
from runners.errors import BackendError
from runners.own_process import reuse_freed_memory, start_no_blas_threads
from sims.cli.parser import parsed
from sims.errors import InputError, on_command_line, tell

CHECK_FAILED, BAD_INPUT, STOPPED, UNFORESEEN, INTERRUPTED = 1, 2, 3, 4, 130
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
        except OSError as error:
            # Python would try the write again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            # Windows calls a closed pipe an invalid argument.
            if error.errno not in (errno.EPIPE, errno.EINVAL):
                raise

    def write(self, text: str) -> int:
        with self._guarded():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guarded():
            self._stream.flush()


def _write_any_text(stream: TextIO) -> None:
    """Make output to a file or a pipe UTF-8, where Windows would choose a code page that lacks most letters."""
    if isinstance(stream, io.TextIOWrapper):
        keeps_encoding = stream.isatty() or "PYTHONIOENCODING" in os.environ
        stream.reconfigure(encoding=None if keeps_encoding else "utf-8", errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `sims` command with these arguments, or those of the process, and return its exit code."""
    _write_any_text(sys.stdout)
    out, err = (cast(TextIO, _Unbreakable(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            try:
                return _exit_code(parsed(arguments))
            finally:
                out.flush()
        except OSError as error:
            with suppress(OSError):
                tell(f"error: the output cannot be written ({error.strerror}); free some space, or send it elsewhere")
            return STOPPED


def _commands(command: str) -> ModuleType:
    if command in ("fit", "combine"):
        return import_module("sims.cli.applied")
    start_no_blas_threads()
    reuse_freed_memory()
    return import_module("sims.cli.studies")


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, if this is the main thread, which alone can handle signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _report_unforeseen(error: Exception) -> None:
    details = f"averaging-sims {sims.__version__}, Python {sys.version}, {sys.platform}\n{traceback.format_exc()}"
    summary = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="sims-error-", suffix=".txt", delete=False
        ) as file:
            file.write(details)
        where = f"The traceback is in {file.name}"
    except OSError:
        tell(details)
        where = "The traceback is above"
    tell(f"error: something unforeseen went wrong ({summary}). {where}; please send it with a bug report.")


def _exit_code(options: Namespace) -> int:
    resume = _RESUME if options.command in ("run", "reproduce") else ""
    try:
        with _termination_as_interrupt(), on_command_line():
            module = _commands(options.command)
            return CHECK_FAILED if getattr(module, f"{options.command}_command")(options) else 0
    except InputError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell(f"Interrupted. {resume}")
        return INTERRUPTED
    except MemoryError:
        has_workers = getattr(options, "jobs", 1) != 1
        tell(f"error: out of memory; {'use fewer jobs, or ' * has_workers}lower the sizes. {resume}")
        return STOPPED
    except (BackendError, OSError) as error:
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            remedy = "close any program that has it open, make it writable, or name another place"
            tell(f"error: {error.filename}: {error.strerror}; {remedy}")
            return BAD_INPUT
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        tell(f"error: {'the disk is full; free some space' if full else error}. {resume}")
        return STOPPED
    except Exception as error:
        _report_unforeseen(error)
        return UNFORESEEN
