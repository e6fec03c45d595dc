"""The `sims` command. Only the parser loads before a command is chosen, so that help is instant."""

import errno
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from runners.errors import BackendError
from sims.cli.parser import parsed
from sims.errors import InputError, tell

CHECK_FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 1, 2, 3, 130
_RESUME = "Finished blocks are kept: run the same command again to resume."


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parsed(arguments)
    resume = _RESUME if options.command in ("run", "reproduce") else ""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        module = import_module("sims.cli.applied" if options.command in ("fit", "combine") else "sims.cli.studies")
        return CHECK_FAILED if getattr(module, f"{options.command}_command")(options) else 0
    except InputError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell(f"Interrupted. {resume}")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (BackendError, MemoryError, OSError) as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "out of memory; use fewer jobs" if isinstance(error, MemoryError) else error
        tell(f"error: {'the disk is full; free some space' if full else cause}. {resume}")
        return STOPPED
    finally:
        signal.signal(signal.SIGTERM, previous)
