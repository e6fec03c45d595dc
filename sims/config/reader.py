"""YAML as people write it. PyYAML supplies the syntax; what a scalar means is decided here, without YAML 1.1's traps."""

import re
from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise
from typing import Any

import yaml

from dgp.errors import Place
from sims.errors import InputError, tell

MOST_BYTES, MOST_VALUES, DEEPEST = 1_000_000, 100_000, 30
Marks = dict[Place, str]

_NUMBER = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[0-9.]+([, '][0-9.]+)+")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
#: Their values are text, whatever they look like.
TEXT_KEYS = {"title", "description", "paper", "note", "claim", "evidence", "known"}
_COMMAS = "Write decimals with a point, leave out thousands separators, and put a space after a comma between items"


def _scalar(text: str) -> Any:
    number = re.sub("^[–—]", "-", text)
    if _NUMBER.fullmatch(number) and len(number) < 300:
        return int(number, 10) if re.fullmatch(r"[-+]?[0-9_]+", number) else float(number)
    return _WORDS.get(text.lower(), text)


def key_of(text: str) -> str:
    """A key in its one spelling, with a space after each comma."""
    return re.sub(r"\s*,\s*", ", ", text.strip())


class _Reader:
    """Builds one file's data from PyYAML's events, and notes the line of each key in `marks`."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name, self._count = text, name, 0
        self._events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._deepest = 0
        self.marks: Marks = {}

    def _where(self, event: Any) -> str:
        return f"{self._name}:{event.start_mark.line + 1}"

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._where(event)}: {message}")

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if found is not None and value is not None:
                    raise self._error(event, "a file holds one study; move what follows `---` to a file of its own")
                found = value if found is None else found
        return found

    def _grow(self, event: Any, values: int, depth: int) -> None:
        self._count, self._deepest = self._count + values, max(self._deepest, depth)
        if self._count > MOST_VALUES:
            raise self._error(event, f"the file has over {MOST_VALUES:,} values once aliases are expanded; use ranges")
        if depth > DEEPEST:
            raise self._error(event, f"the nesting is deeper than the limit of {DEEPEST} levels; flatten it")

    def _value(self, event: Any, place: Place) -> Any:
        self.marks.setdefault(place, self._where(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    event, f"the alias *{event.anchor} has no finished anchor above it; define &{event.anchor}"
                )
            value, count, depth = self._anchors[str(event.anchor)]
            self._grow(event, count, len(place) + depth)
            return deepcopy(value)
        if event.tag is not None:
            raise self._error(event, "tags such as `!!` are not allowed: a study is data. Remove it, or quote the text")
        before, deepest, self._deepest = self._count, self._deepest, 0
        self._grow(event, 1, len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = self._plain(event, place) if event.style is None else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(event, place)
        else:
            value = self._mapping(event, place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - len(place)
        self._deepest = max(self._deepest, deepest)
        return value

    def _plain(self, event: Any, place: Place) -> Any:
        if place and place[-1] in TEXT_KEYS and event.value:
            return event.value
        if _GROUPED.fullmatch(event.value):
            raise self._error(event, f"`{event.value}` is not a number or a list. {_COMMAS}; a list goes in [ ].")
        return _scalar(event.value)

    def _sequence(self, start: Any, place: Place) -> list[Any]:
        items: list[Any] = []
        numbers = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            value = self._value(event, (*place, len(items)))
            last = items[-1] if items else None
            if start.flow_style and isinstance(last, str) and last.count("(") > last.count(")"):
                # YAML splits [f(x, 3)] at the comma.
                items[-1] = f"{last}, {value}"
                continue
            items.append(value)
            if isinstance(value, int | float) and isinstance(event, yaml.ScalarEvent):
                numbers.append(event)
        if start.flow_style and len(numbers) == len(items):
            self._check_commas(numbers, place)
        return items

    def _check_commas(self, numbers: list[Any], place: Place) -> None:
        """A comma between digits is a decimal or thousands mark when the list shows that it is."""
        pairs = list(pairwise(numbers))
        gaps = [self._text[left.end_mark.index : right.start_mark.index] for left, right in pairs]
        for (left, right), gap in zip(pairs, gaps, strict=True):
            if gap != "," or not (left.value.lstrip("+-").isdigit() and right.value.isdigit()):
                continue
            written = f"{left.value},{right.value}"
            if re.fullmatch(r"0\d+", right.value) or any(other != "," for other in gaps):
                raise self._error(left, f"`{written}` could be one number or two. {_COMMAS}.")
            if len(pairs) == 1 and left.value.lstrip("+-") == "0" and len(place) < 4 and right.value != "0":
                tell(f"warning: {self._where(left)}: [{written}] is read as two numbers. {_COMMAS}.")

    def _mapping(self, start: Any, place: Place) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a name; write several names as `e, v:`")
            key = key_of(event.value)
            if key in written:
                raise self._error(
                    event, f"duplicate key `{key}`, first given at {self.marks[(*place, key)]}; rename or remove one"
                )
            self.marks[(*place, key)] = self._where(event)
            value = self._value(next(self._events), (*place, key))
            if key == "<<":
                for part in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(part, dict):
                        raise self._error(event, "`<<` merges mappings only; point it at one")
                    merged.update(part)
            elif start.flow_style and value is None and (key[:1].isdigit() or key.endswith(")")):
                raise self._error(event, f"a comma cuts a value off before `{key}`. {_COMMAS}; quote an expression.")
            else:
                written[key] = value
        return merged | written


def read_yaml(text: str, name: str) -> tuple[Any, Marks]:
    """The data, and "file:line" for every path of keys in it."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if line.startswith("```"):
            raise InputError(f"{name}:{number}: this is a Markdown fence, not YAML; remove the lines with ```")
        if re.match(r" *\t\s*[^\s#]", line):
            raise InputError(f"{name}:{number}: this line is indented with a tab, which YAML forbids; use spaces")
    try:
        reader = _Reader(text.replace("\t", " "), name)
        return reader.document(), reader.marks
    except yaml.MarkedYAMLError as error:
        number = error.problem_mark.line + 1 if error.problem_mark else 1
        opened = error.context_mark.line + 1 if error.context_mark else number
        since = f" ({error.context} from line {opened})" if opened != number else ""
        raise InputError(
            f"{name}:{number}: this is not valid YAML: {error.problem}{since}. Check the indentation and the brackets, "
            'put a space after each colon, and quote text that holds ": " or, inside [ ] or { }, a bracket, as in ["z[0]"].'
        ) from None
    except yaml.reader.ReaderError as error:
        number = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}:{number}: the file holds a control character; is it text? Save it as UTF-8") from None
