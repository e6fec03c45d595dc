"""Writes python-reference.md from the docstrings of the public names: `python docs/reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import sims
from sims.report.tables import StudyTable
from sims.running.results import StudyResults

PAGE = Path(__file__).with_name("python-reference.md")
_START = """# Python reference

These are all the public names. The page is made from their docstrings, which `help(sims.fit)` shows too.
"""
#: A heading → its names. A class that only comes back from a call is given itself.
_TOPICS: dict[str, list[Any]] = {
    "Your own data": ["fit", "FitResult", "fit_gel", "average_moments", "MomentResult"],
    "Any two estimates": ["combine", "Combination"],
    "Studies": ["Study", "run", "load", StudyResults, StudyTable],
    "Plug-ins": ["estimator", "Data", "Estimate", "rule", "PairData", "Members", "measure", "function"],
    "Errors": ["InputError"],
}


def _one_line(text: str) -> str:
    return " ".join(text.replace("``", "`").split())


def _item(names: str, meaning: str) -> str:
    return f"- {names}: {_one_line(meaning)}"


def _sections(thing: Any) -> Iterator[str]:
    """The docstring's prose, with a list for each list of `name : meaning`."""
    prose, *rest = re.split(r"\n(\w+)\n-+\n", inspect.getdoc(thing) or "")
    yield from (_one_line(part) for part in prose.split("\n\n") if part.strip())
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        entries = re.findall(r"(?m)^(\w[\w, ]*) : (.*(?:\n +.*)*)", body)
        items = [_item(", ".join(f"`{name}`" for name in names.split(", ")), meaning) for names, meaning in entries]
        yield "\n".join([f"{title}:\n", *items]) if items else f"{title}: {_one_line(body)}"


def _call(name: str, function: Any) -> str:
    """Its signature, without the types."""
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def _members(kind: type) -> Iterator[str]:
    """An item for each public method and property."""
    listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\w[\w, ]*) : ", inspect.getdoc(kind) or "")))
    for name, member in vars(kind).items():
        is_property = isinstance(member, property | cached_property)
        if (
            not name.startswith("_")
            and name not in listed
            and (is_property or inspect.isfunction(member))
            and member.__doc__
        ):
            yield _item(f"`{name if is_property else _call(name, member)}`", _as_sentences(member))


def _as_sentences(member: Any) -> str:
    """A member's docstring as sentences, which fit one item."""
    text = re.sub(r"\n\w+\n-+\n", "\n", inspect.getdoc(member) or "")
    return re.sub(r"(?m)^(\w[\w, ]*) : ", r"`\1`: ", text)


def _entry(named: Any) -> Iterator[str]:
    thing, name = (getattr(sims, named), f"sims.{named}") if isinstance(named, str) else (named, named.__name__)
    yield f"### {name}"
    if inspect.isfunction(thing) or thing is sims.Study:
        yield f"```python\n{textwrap.fill(_call(name, thing), 116, subsequent_indent='    ')}\n```"
    yield from _sections(thing)
    if inspect.isclass(thing) and (items := list(_members(thing))):
        yield "\n".join(["Methods and properties:\n", *items])


def page() -> str:
    """The whole text."""
    parts = [_START.rstrip()]
    for topic, names in _TOPICS.items():
        parts += [f"## {topic}", *(part for named in names for part in _entry(named))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
