"""The one place where a user's text file becomes a string."""

import gzip
import json
import math
import zlib
from pathlib import Path

from sims.errors import InputError

#: What word processors and web pages paste in place of a space and a minus sign.
LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})


def read_text(path: Path, encoding: str | None = None, most_bytes: int | None = None, remedy: str = "") -> str:
    """The text of a user's file, with \\n for every line end. A code page is never guessed."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            raw = file.read(-1 if most_bytes is None else most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}); check the name and the folder") from None
    except (EOFError, zlib.error):
        raise InputError(f"{path}: the compressed file is cut short or damaged; copy or download it again") from None
    if most_bytes is not None and len(raw) > most_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {most_bytes:,} bytes; split it with `extends`")
    marked = json.detect_encoding(raw)  # by the byte-order mark, which is surer than the user's word
    encoding = encoding if encoding and marked == "utf-8" else marked
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding `{encoding}`; use a name such as utf-8, cp1252 or latin-1") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: the byte 0x{raw[error.start]:02x} is not valid in the encoding {encoding.upper()}; the file "
            f"is probably in a Windows or Mac code page. Save it as UTF-8{remedy}."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0").translate(LOOKALIKES)


def finite_number(word: str) -> float | None:
    """The number that was typed, if it is one and is finite."""
    try:
        number = float(word.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def some_of(names: list[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    first, more = ", ".join(names[:most]), len(names) - most
    return f"{first} and {more} more" if more > 0 else first
