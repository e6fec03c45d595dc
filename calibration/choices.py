"""The choices that calibration crosses. Methods, errors, rules, covariances and intervals come from the registries."""

from collections.abc import Mapping
from itertools import combinations

from sims.estimation.combining import Combining, variants
from sims.estimation.intervals import INTERVALS
from sims.estimation.method import Method
from sims.estimation.methods import METHODS
from sims.estimation.options import words_in

#: A factor → its level. A pair's efficient member has the factors `method2`, `errors2` and `own2`.
Combination = Mapping[str, str]
Factors = Mapping[str, list[str]]
#: An option that is left out.
DEFAULT = "default"

BASE_METHODS = {name: kind for name, kind in METHODS.items() if not issubclass(kind, Combining)}
#: A rule → the method that takes it, and its class.
RULES = {rule: (name, variant) for name, kind in METHODS.items() for rule, variant in variants(kind).items()}
#: The options of rules that have no default.
REQUIRED: dict[str, dict[str, float]] = {"bounded_bias": {"max_bias": 0.02}, "fixed": {"weight": 0.3}}


def words_of(kind: type[Method], option: str) -> list[str]:
    """The words that an option takes, or none if the method lacks it."""
    return words_in(kind.model_fields[option].annotation) if option in kind.model_fields else []


def _all_words(kinds: list[type[Method]], option: str) -> list[str]:
    return list(dict.fromkeys(word for kind in kinds for word in words_of(kind, option)))


_BASE, _COMBINING = list(BASE_METHODS.values()), list[type[Method]](kind for _, kind in RULES.values())
#: What all estimators of a study share. `crossed` clusters split some of the absorbed groups.
SETTING: Factors = {
    "form": ["linear", "moments"],
    "rows": ["heteroskedastic", "homoskedastic", "cluster", "hac", "crossed"],
    "absorb": ["no", "yes"],
    "focus": ["one", "vector", "nonlinear"],
    "weights": ["no", "yes"],
    "keep": ["no", "yes"],
}
#: An `own` model keeps fewer rows, has one more control, absorbs or not unlike the study's, or has the other form.
MEMBER: Factors = {
    "method": [name for name in BASE_METHODS if name != "robinson"],
    "own": ["no", "keep", "controls", "absorb", "form"],
    "errors": _all_words(_BASE, "errors"),
}
#: GMM's own options, which are varied for single estimators.
GMM: Factors = {"steps": [DEFAULT, "1"], "first_step": [DEFAULT, "differenced"]}
SINGLE: Factors = {
    **MEMBER,
    **SETTING,
    # Pairs are spared this level, for time. The identities hold them to the same rows.
    "keep": [*SETTING["keep"], "random"],
    "interval": [word for word in _all_words(_BASE, "interval") if word != "bootstrap"],
    **GMM,
}
#: A kernel's time grows with the square of the rows, and a bootstrap repeats every fit. They get fewer rows and choices.
COSTLY: Factors = {
    **{factor: levels[:1] for factor, levels in SINGLE.items()},
    "method": ["robinson", "ols", "2sls", "quantile"],
    "own": ["controls"],
    "rows": ["heteroskedastic", "cluster", "hac"],
    **{factor: SETTING[factor] for factor in ("absorb", "focus", "weights")},
    "interval": ["adjusted", "bootstrap"],
}
PAIR: Factors = {
    **{factor + member: levels for factor, levels in MEMBER.items() for member in ("", "2")},
    **SETTING,
    "covariance": [DEFAULT, *_all_words(_COMBINING, "covariance")],
    # Among levels that are equally useful the first is taken, and the conservative interval is the cheapest.
    "interval": sorted(name for name, entry in INTERVALS.items() if entry.is_valid),
    "rule": list(RULES),
    # The efficient member is the robust one without a control; or with IV, the robust one is it without an instrument.
    "optional": ["no", "yes"],
}


def pairs_of(factors: Factors) -> list[tuple[str, ...]]:
    """Every two factors."""
    return list(combinations(factors, 2))


def triples_of(factors: Factors) -> list[tuple[str, ...]]:
    """Every three factors that hold `absorb`, or one choice for both members of a pair."""
    return [
        three
        for three in combinations(factors, 3)
        if "absorb" in three or any(f"{factor}2" in three for factor in three)
    ]


def is_costly(combination: Combination) -> bool:
    """Whether it is one of `COSTLY`."""
    return "method2" not in combination and (
        combination["method"] == "robinson" or combination["interval"] == "bootstrap"
    )


def form_of(form: str, own: str) -> str:
    """That of a member's model."""
    return form if own != "form" else {"linear": "moments", "moments": "linear"}[form]


def absorbs(absorb: str, own: str) -> bool:
    """Whether a member's model has fixed effects."""
    return (absorb == "yes") != (own == "absorb")


def in_words(combination: Combination) -> str:
    """Without the choices that are left at their default."""
    return ", ".join(f"{key}={level}" for key, level in combination.items() if level not in (DEFAULT, "adjusted", "no"))
