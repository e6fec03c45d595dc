"""Sections of a study in a form that is the same however they were spelt."""

from collections.abc import Mapping
from typing import Any

from dgp.draws import DISTRIBUTIONS
from dgp.syntax import parsed_form
from sims.config.schema import Section

#: Mappings whose order means nothing.
_UNORDERED = ("parameters", "draws", "equations", "groups")


def canonical(value: Any, expressions: bool = True) -> Any:
    """The value in a form that its spelling does not affect: numbers as floats, and `expressions` in their parsed form."""
    if isinstance(value, Section):
        value = value.model_dump(exclude_defaults=True)
        for draw in value.get("draws", {}).values():
            for key, default in DISTRIBUTIONS[draw["dist"]].defaults.items():
                draw.setdefault(key, default)
        value |= {key: dict(sorted(canonical(value[key]).items())) for key in _UNORDERED if key in value}
        if "draws" in value:
            value["draws"] = {key: sorted(draw.items()) for key, draw in value["draws"].items()}
    if isinstance(value, Mapping):
        return {canonical(str(key), expressions): canonical(item, expressions) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item, expressions) for item in value]
    if isinstance(value, str):
        return parsed_form(value) if expressions else value
    return float(value) if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**53 else value
