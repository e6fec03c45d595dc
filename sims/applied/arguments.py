"""The arguments that `sims.fit` and `sims.combine` both take."""

from collections.abc import Mapping
from numbers import Real
from typing import get_args

from estimators.averaging.dominance import EstimatedLoss
from sims.config.schema import Section
from sims.errors import InputError, as_typed


def check_level(level: object) -> None:
    """Refuse a confidence level that is out of range."""
    if not isinstance(level, Real) or not 0.5 < float(level) < 0.9995:
        shown = repr(level) if isinstance(level, str) else level
        raise InputError(f"the level must lie between 0.5 and 0.999, as 0.95 does, not {shown}")


def check_rule_arguments(rule: object, rule_options: object) -> None:
    """Refuse a `rule` that is no name, and `rule_options` that are no dict. Either may be None."""
    if not isinstance(rule, str | None):
        raise InputError("`rule` takes a name; register a function of your own with @sims.rule, and give its name")
    if not isinstance(rule_options, Mapping | None):
        raise InputError("`rule_options` takes a dict, such as {'level': 0.1}")


def check_required(rule: str, kind: type[Section], given: Mapping[str, object], in_python: str) -> None:
    """Refuse a rule that lacks an option without a default. `in_python` shows how one is given, with {} for its name."""
    for key in (field.alias for field in kind.model_fields.values() if field.alias and field.is_required()):
        if key not in given:
            raise InputError(
                f"the rule {rule} needs `{key}`; give {as_typed(f'--option {key}=…', in_python.format(key))}"
            )


def is_estimated_loss(loss: object) -> bool:
    """Whether it names a loss that is estimated from the sample, in place of a matrix."""
    return isinstance(loss, str) and loss in get_args(EstimatedLoss)
