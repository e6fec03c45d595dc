"""A folder of entries: each of its modules adds to one catalogue, so a new entry is a new file."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TypeVar

Entry = TypeVar("Entry")


def gathered(package: str, table: str, catalogue: dict[str, Entry]) -> dict[str, Entry]:
    """`catalogue`, with the mapping named `table` of every module of the package."""
    for module in iter_modules(import_module(package).__path__):
        catalogue |= getattr(import_module(f"{package}.{module.name}"), table, {})
    return catalogue
