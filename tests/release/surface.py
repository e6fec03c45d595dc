"""The names that `sims` offers: the words of YAML, the commands' flags, and the arguments and fields in Python."""

import inspect
import json
from dataclasses import fields, is_dataclass

import sims
from dgp.draws import DISTRIBUTIONS
from dgp.functions import FUNCTIONS
from sims.cli.parser import build_parser

from .outputs import command


def yaml_words(schema):
    """Every key and every choice of a value."""
    if isinstance(schema, dict):
        keys = schema.get("properties", {})
        yield from (key for key in keys if key != "properties")
        yield from schema.get("enum", ())
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from yaml_words(part)


def surface():
    commands = build_parser()._subparsers._group_actions[0].choices
    things = {name: getattr(sims, name) for name in sims.__all__}
    return {
        "yaml": sorted({*yaml_words(json.loads(command("schema"))), *FUNCTIONS, *DISTRIBUTIONS}),
        "flags": {name: sorted(set(parser._option_string_actions) - {"-h", "--help"}) for name, parser in commands.items()},
        "functions": {name: list(inspect.signature(each).parameters) for name, each in things.items() if inspect.isfunction(each)},
        "classes": {name: [field.name for field in fields(each)] for name, each in things.items() if is_dataclass(each)},
    }  # fmt: skip
