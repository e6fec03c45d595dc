"""The combinations that are not expected to be right: those that do not exist, state a false assumption, or are refused.

Each is a function whose parameters name factors. One of a single member's choices holds for both members of a pair.
The run holds the product to these lists: it must refuse in these words, and accept everything else.
"""

from collections.abc import Callable

from calibration.choices import BASE_METHODS, DEFAULT, RULES, Combination, absorbs, form_of, words_of
from sims.estimation.intervals import INTERVALS
from sims.estimation.method import Offers
from sims.estimation.rules import RuleEntry

Limit = Callable[..., bool]
_DEPENDENT = ("cluster", "hac", "crossed")
_ONE_TARGET = ("empirical_mse", "adaptive", "soft_threshold", "bounded_bias", "fmac", "fmlc", "lp")


def _offers(method: str) -> Offers:
    return BASE_METHODS[method]().offers


def _entry(rule: str) -> RuleEntry:
    return RULES[rule][1].entry


def _on_simplex(rule: str) -> bool:
    return RULES[rule][0] == "average" and _entry(rule).takes_all_at_once


def _kind_of_fits(method: str, method2: str) -> str | None:
    """What both offer that an information criterion can read."""
    kinds = ("j", "least_squares", "objective")
    return next((kind for kind in kinds if all(getattr(_offers(each), kind) for each in (method, method2))), None)


def _differ_in_rows(own: str, own2: str) -> bool:
    return own != own2 and bool({own, own2} & {"keep", "absorb"})


def _equivalent(method: str, method2: str, own: str, own2: str) -> bool:
    """Least squares twice on the same data: the difference has no variance to test or to gain from."""
    instrumented = any(BASE_METHODS[each].needs.instruments for each in (method, method2))
    same_data = own == own2 or {own, own2} == {"no", "form"}
    return (
        not instrumented and same_data and all((method == each) == (method2 == each) for each in ("series", "quantile"))
    )


def _searches(method: str) -> bool:
    return "bounds" in BASE_METHODS[method].model_fields or method == "quantile"


def has_closed_forms(pair: Combination) -> bool:
    """Whether both members can be fitted to many resamples at once, and without a search."""
    members = [(pair[f"method{each}"], pair[f"own{each}"]) for each in ("", "2")]
    return pair["form"] == "linear" and not any(_searches(method) or own in ("keep", "form") for method, own in members)


def lacks_power(pair: Combination) -> bool:
    """Whether the large bias may be only about two errors of the difference, which no test of the right size can find.

    A series makes the errors larger, and these targets add the noise of coefficients that have no bias.
    """
    return pair["rows"] == "hac" and pair["focus"] != "one"


#: These cannot be written, or have nothing to check.
NOT_APPLICABLE: list[Limit] = [
    lambda method, errors: errors not in words_of(BASE_METHODS[method], "errors"),
    # Errors that are asked for by name state their assumptions. The default ones are checked everywhere.
    lambda errors, rows, weights: errors == "classical" and (rows == "heteroskedastic" or weights == "yes"),
    lambda errors, absorb, own, rows: errors == "hc0" and absorbs(absorb, own) and rows != "cluster",
    lambda errors, absorb, own, rows, weights: (
        errors in ("hc1", "windmeijer")
        and absorbs(absorb, own)
        and rows != "cluster"
        and (rows in _DEPENDENT or weights == "yes")
    ),
    lambda rows, absorb: rows == "crossed" and absorb == "no",
    _equivalent,
]
NOT_APPLICABLE_TO_SINGLES: list[Limit] = [
    lambda method, interval: interval not in words_of(BASE_METHODS[method], "interval"),
    lambda method, steps: method != "gmm" and steps != DEFAULT,
    lambda method, first_step: method != "gmm" and first_step != DEFAULT,
    # These two are refused, as the tests of GMM in panels check.
    lambda steps, errors: steps == "1" and errors == "windmeijer",
    lambda first_step, rows: first_step == "differenced" and rows not in ("cluster", "crossed"),
]
NOT_APPLICABLE_TO_COSTLY: list[Limit] = [lambda method, interval: (method == "robinson") == (interval == "bootstrap")]
NOT_APPLICABLE_TO_PAIRS: list[Limit] = [
    # Their tests need the bootstrap, which is slow, and cautious. The tests of quantile regression check it.
    lambda method, method2, focus: method == method2 == "quantile" and focus == "vector",
    lambda optional, method, method2: optional == "yes" and method != method2,
    lambda optional, errors, errors2: optional == "yes" and errors != errors2,
    lambda optional, method2, own, own2, form: (
        optional == "yes"
        and not (
            (form, own, own2) == ("linear", "no", "no")
            if BASE_METHODS[method2].needs.instruments
            else (own, own2) == ("controls", "no")
        )
    ),
]

#: A pattern of the refusal → when it is given.
REFUSED: dict[str, Limit] = {
    "use another method": lambda method, form, own: set(BASE_METHODS[method].needs.forms).isdisjoint(
        ["linear"] if form_of(form, own) == "linear" else ["moments", "objective"]
    ),
    "`absorb` needs a linear model": lambda form, absorb, own: (
        (form == "moments" and absorb == "yes") or (form_of(form, own) == "moments" and absorbs(absorb, own))
    ),
    "errors take the rows to be independent": lambda errors, rows: (
        (errors in ("classical", "hc3") and rows in _DEPENDENT) or (errors == "hc2" and rows == "hac")
    ),
    "hc3 and `jackknife` take no `absorb`": lambda errors, absorb, own: errors == "hc3" and absorbs(absorb, own),
    "hc2 needs leverages": lambda errors, absorb, own, rows: (
        errors == "hc2" and absorbs(absorb, own) and rows == "crossed"
    ),
    "leaving one row out removes no bias": lambda method, rows: method == "jive" and rows in _DEPENDENT,
    "absorbed effects tie a row": lambda method, absorb, own: method == "jive" and absorbs(absorb, own),
    "effects cannot be swept out": lambda method, absorb, own: (
        method in ("quantile", "robinson") and absorbs(absorb, own)
    ),
    "random effects take neither": lambda method, absorb, own, weights: (
        method == "random_effects" and (absorbs(absorb, own) or weights == "yes")
    ),
    "Anderson–Rubin interval (needs|is for)": lambda interval, form, own, focus: (
        interval == "anderson_rubin" and (form == "moments" or own == "form" or focus != "one")
    ),
    "at least 3 coefficients": lambda rule, focus: rule == "james_stein" and focus != "vector",
    "is defined for one": lambda rule, focus: rule in _ONE_TARGET and focus == "vector",
    "has no J statistic": lambda rule, method, method2: (
        _kind_of_fits(method, method2) is None
        if _entry(rule).is_information
        else _entry(rule).uses_j and not _offers(method2).j
    ),
    "compares fits of one outcome on the same rows": lambda rule, method, method2, own, own2: (
        _entry(rule).is_information and _kind_of_fits(method, method2) not in (None, "j") and _differ_in_rows(own, own2)
    ),
    "weighted objective is no likelihood": lambda rule, method, method2, weights: (
        _entry(rule).is_information and _kind_of_fits(method, method2) == "objective" and weights == "yes"
    ),
    "chooses the instruments of 2sls": lambda rule, method, method2: (
        _entry(rule).reads_first_stages and (method, method2) != ("2sls", "2sls")
    ),
    "differ in their instruments alone": lambda rule, own, own2: _entry(rule).reads_first_stages and own != own2,
    "cannot simulate a J statistic|needs the residuals or the J": lambda rule, interval: (
        _entry(rule).reads_fits and not _on_simplex(rule) and INTERVALS[interval].simulates_rule
    ),
    "fixed-length interval is for one target": lambda interval, focus: interval == "fixed_length" and focus == "vector",
    "needs two moment estimators with nested instruments": lambda covariance, method, method2, own, own2, optional: (
        covariance == "efficient"
        and not (own == own2 and optional == "no" and all(_offers(each).weights_moments for each in (method, method2)))
    ),
    "different models cannot share residuals": lambda covariance, own, own2, optional: (
        covariance == "robust_residuals" and (own != own2 or optional == "yes")
    ),
    "weighted fit cannot share residuals": lambda covariance, method, method2: (
        covariance == "robust_residuals" and bool({"random_effects", "quantile"} & {method, method2})
    ),
    "bootstrap must resample its groups": lambda covariance, method, rows: (
        covariance == "bootstrap" and method == "random_effects" and rows != "cluster"
    ),
    "needs a rule for a pair": lambda rule, interval: _on_simplex(rule) and INTERVALS[interval].simulates_rule,
    "compares ols or series fits": lambda rule, method, method2: (
        _entry(rule).needs_residuals and not all(_offers(each).least_squares for each in (method, method2))
    ),
    "of one outcome on the same rows": lambda rule, own, own2: (
        _entry(rule).needs_residuals and _differ_in_rows(own, own2)
    ),
    "takes the rows to be independent": lambda rule, rows: (
        (_entry(rule).needs_residuals or _entry(rule).reads_first_stages) and rows in _DEPENDENT
    ),
    "need `covariance: influence` or `bootstrap`": lambda rule, covariance: (
        _on_simplex(rule) and covariance in ("efficient", "robust_residuals")
    ),
    "`jackknife` take no `absorb`": lambda rule, absorb, own: rule == "jackknife" and absorbs(absorb, own),
}

#: What is slow to compute, and so is chosen only where it is the thing to check. The first of these is given up last.
SLOW: list[Limit] = [
    lambda interval, rule: INTERVALS[interval].simulates_rule and rule != "general",
    lambda covariance, own: covariance == "bootstrap" and own in ("keep", "form"),
    lambda covariance, form: covariance == "bootstrap" and form == "moments",
    lambda covariance, method: covariance == "bootstrap" and _searches(method),
    # `covariance` is named so that this holds for pairs alone.
    lambda covariance, form, own, method: form_of(form, own) == "moments" and method != "m_estimator",
]
