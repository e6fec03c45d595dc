"""Reading an entry's options: those that a function's parameters add, and those that name an axis."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import Field, create_model

from dgp.design import Design
from dgp.errors import Place, at
from sims.config.schema import Number, Section, Whole, validated

Options = TypeVar("Options", bound=Section)
Count = Annotated[Whole, Field(ge=1)]
Level = Annotated[Number, Field(gt=0, lt=1)]
_ARGUMENT = "argument_"


def with_parameters(
    base: type[Options],
    function: Callable[..., object],
    limits: Mapping[str, object] | None = None,
    skip: int = 1,
    without: Collection[str] = (),
) -> type[Options]:
    """`base` with an option for each parameter of the function after the first `skip`, but for those `without`.

    `limits` narrows the types of some. A trailing _ of a parameter's name is dropped in YAML.
    """
    fields: dict[str, Any] = {}
    for name, parameter in list(inspect.signature(function).parameters.items())[skip:]:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL) or name in without:
            continue
        default = ... if parameter.default is parameter.empty else parameter.default
        kind = {bool: bool, int: int | Number, float: Number}.get(type(default), Any)
        fields[_ARGUMENT + name] = ((limits or {}).get(name, kind), Field(default, alias=name.removesuffix("_")))
    return create_model(base.__name__, __base__=base, __doc__=base.__doc__, **fields)


def required_parameters(function: Callable[..., object]) -> list[str]:
    """The names of its first parameter and of the others that have no default."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    return [each.name for place, each in parameters if place == 0 or each.default is each.empty]


def arguments_of(options: Section) -> dict[str, object]:
    """The values of the options that `with_parameters` added."""
    return {name.removeprefix(_ARGUMENT): value for name, value in options if name.startswith(_ARGUMENT)}


def with_arguments(options: Options, **values: object) -> Options:
    """The options with other values for some that `with_parameters` added."""
    return options.model_copy(update={_ARGUMENT + name: value for name, value in values.items()})


def arguments_as_given(options: Section) -> str:
    """The options that `with_parameters` added, as text that tells 1 from 1.0 and from true, as a plug-in can."""
    return repr(arguments_of(options))


def _accepts_numbers(annotation: object) -> bool:
    return annotation in (int, float) or any(_accepts_numbers(part) for part in get_args(annotation))


def words_in(annotation: object) -> list[str]:
    """The words that an option of this type takes."""
    if get_origin(annotation) is Literal:
        return list(map(str, get_args(annotation)))
    return [word for part in get_args(annotation) for word in words_in(part)]


def substituted(value: object, annotation: object, design: Design | None) -> object:
    """An option's value, with an axis, or an expression where a number belongs, replaced by what it is in this group."""
    if isinstance(value, list):
        return [substituted(item, annotation, design) for item in value]
    if design is None or not isinstance(value, str) or (value not in design.scope and value in words_in(annotation)):
        return value
    node = design.scope.get(value)
    if node is not None and node.is_text:
        return node.probe.item()
    if _accepts_numbers(annotation) or (annotation in (Any, bool) and node is not None and not node.random):
        found = design.expression(value).fixed("an option")
        return (found.astype(int) if (found == np.round(found)).all() else found).tolist()
    return value


def options_of(
    kind: type[Options], given: Mapping[str, object], design: Design | None, place: Place, literal: Collection[str] = ()
) -> Options:
    """The checked options, with axes replaced by their values, except in the `literal` ones, which name other things."""
    fields = {each.alias or name: each for name, each in kind.model_fields.items()}
    values = dict(given)
    for key in [key for key in given if key in fields and key not in literal]:
        with at(*place, key):
            values[key] = substituted(given[key], fields[key].annotation, design)
    return validated(kind, values, place)
