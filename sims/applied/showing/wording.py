"""A fit's result in words."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from sims.applied.showing.result import FitResult

_MOST_DUMMIES = 8
_INTERVALS = {
    "conservative": "Conservative intervals allow for the data-driven choice. They are centred on the {robust} estimate, not on "
    "the one above them",
    "two_step": "The two-step interval allows for the data-driven choice. It takes the average's estimated bias out, so it "
    "lies about the {robust} estimate",
    "fixed_length": "The fixed-length interval allows for the data-driven choice, and is centred on the average",
    "naive": "Naive intervals are centred on their estimate and take the weight as fixed, so they cover too little",
    "anderson_rubin": "The Anderson–Rubin interval spans the values that the test accepts, and has no centre",
}


def heading(result: "FitResult") -> str:
    missing = f"{result.dropped:,} row{'s' * (result.dropped != 1)} with missing values left out"
    what = result.method.upper() if result.rule else result.method
    return f"{what} on {result.nobs:,} observations ({missing}). Errors: {result.errors}."


def _folded(result: "FitResult") -> dict[str, list[str]]:
    others = {term: [name for name in names if name not in result.targets] for term, names in result.dummies.items()}
    return {term: names for term, names in others.items() if len(names) > _MOST_DUMMIES}


def table_rows(result: "FitResult") -> list[list[str]]:
    """The focus comes first, and long lists of dummies are left out."""
    hidden, rows = {name for names in _folded(result).values() for name in names}, []
    for name in dict.fromkeys([*result.targets, *(name for name in result.params.index if name not in hidden)]):
        ends = zip(result.lower.loc[name], result.upper.loc[name], strict=True)
        rows.append([name, *("" if np.isnan(value) else f"{value:.6g}" for value in result.params.loc[name])])
        rows.append(["", *(f"({value:.4g})" if np.isfinite(value) else "" for value in result.std_errors.loc[name])])
        rows.append(
            [
                "",
                *("" if np.isnan(low) else "empty" if low > high else f"[{low:.4g}, {high:.4g}]" for low, high in ends),
            ]
        )
    return rows


def _guarantee(result: "FitResult") -> str:
    condition = f"The dominance condition tr(A) ≥ 4ρmax(A) {{}} in this sample (ratio {result.gain_ratio:.2f})"
    if result.guarantee:
        return (
            f"{condition.format('holds')}. If it holds in the population, averaging cannot raise the asymptotic risk."
        )
    if result.dominance:
        return f"{condition.format('holds')}, but it is for empirical_optimal on GMM or GEL. This average can raise the risk."
    return (
        "Averaging can raise the risk as well as lower it: the dominance condition tr(A) ≥ 4ρmax(A) does not hold here."
    )


def _choices(result: "FitResult") -> Iterator[str]:
    if result.criteria is not None:
        aim = f"the MSE of {result.focus}" if result.focus else "the summed MSE of all coefficients"
        robust, efficient = (result.meanings.get(name, name) for name in ("valid", "full"))
        scores = ", ".join(f"{name} {value:.5g}" for name, value in result.criteria.items())
        shares = f"{result.weight:.4f} on the {efficient} estimate, the rest on the {robust} one"
        yield f"Weight: {shares}, by {result.rule} for {aim}."
        yield f"Selected: {result.selected}, which has the lowest {result.criterion.upper()} ({scores})."
        yield _guarantee(result)
    for name, weights in result.combinations.items():
        yield f"Weights of {name}: {', '.join(f'{weight:.4g} on {member}' for member, weight in weights.items())}."


def _intervals(result: "FitResult") -> Iterator[str]:
    users: dict[str, list[str]] = {}
    for name, kind in result.interval_kinds.items():
        joins = result.criteria is not None or name in result.combinations
        narrow = (
            joins
            and kind != "conservative"
            and len(result.targets) < len(result.params[name].dropna())
            and result.targets
        )
        users.setdefault(kind.removesuffix("_robust"), []).append(f"{name}, for {result.focus}" if narrow else name)
        if narrow:
            users.setdefault("conservative", []).append(f"{name}, otherwise")
    for kind, names in users.items():
        if kind in _INTERVALS:
            yield f"{_INTERVALS[kind].format(robust='valid' if result.rule else 'first member’s')} ({'; '.join(names)})."


def _anderson_rubin(result: "FitResult") -> Iterator[str]:
    for name, pieces in result.anderson_rubin.items():
        start = f"Anderson–Rubin {100 * result.level:g}% set for {name}, valid:"
        if pieces is None:
            yield f"{start} not available, because the moments' covariance is singular."
        elif not pieces:
            yield f"{start} empty, which speaks against the instruments."
        else:
            found = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
            bounded = np.isfinite(pieces).all()
            yield f"{start} {found}. It holds however weak the instruments are{'' if bounded else ', and here they cannot bound it'}."


def _tests(result: "FitResult") -> Iterator[str]:
    for name, test in result.j_tests.iterrows():
        if not test["df"]:
            yield f"J, {name}: none, because the model is exactly identified."
        elif np.isnan(test["statistic"]):
            yield f"J, {name}: not available, because the moments' covariance is singular."
        else:
            found = f"{test['statistic']:.4f} on {test['df']:.0f} degrees of freedom, p = {test['p_value']:.4f}"
            yield f"J, {name}: {found}; a small p speaks against the {'instruments' if result.rule else 'moments'}."
    for (name, regressor), stage in result.first_stage.iterrows():
        f, given = (
            "not available" if np.isnan(value) else f"{value:.2f}"
            for value in (stage["f_stat"], stage.get("conditional_f", 0))
        )
        found = f"F = {f}, partial R² = {stage['partial_r2']:.4f}; below about 10, F signals weak instruments"
        if "conditional_f" in stage:
            found = f"conditional F = {given}, which signals weak instruments below about 10. Alone, {found.partition(';')[0]}"
        yield f"First stage of {regressor}, {name}: {'it is its own instrument' if np.isinf(stage['f_stat']) else found}."


def findings(result: "FitResult") -> list[str]:
    folded = [
        f"{term}: {len(names):,} dummies are not shown; the CSV and JSON forms have them."
        for term, names in _folded(result).items()
    ]
    meanings = [
        " and ".join(f"`{name}` is the {meaning} estimate" for name, meaning in result.meanings.items()) + "."
    ] * bool(result.meanings)
    details = [
        f"{name}: {', '.join(f'{key} {value:g}' for key, value in found.items())}."
        for name, found in result.diagnostics.items()
    ]
    return [
        *folded,
        *meanings,
        *details,
        *_choices(result),
        *_intervals(result),
        *_anderson_rubin(result),
        *_tests(result),
        *result.notes,
    ]


def as_text(result: "FitResult") -> str:
    rows = [["", *result.params.columns], *table_rows(result)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]
    centred = ", centred on it" + " unless said below" * bool(result.interval_kinds)
    key = f"Under each estimate: (standard error) and [{100 * result.level:g}% interval]{centred}."
    singles = (
        [] if result.singles is None else ["", "Single estimators:", textwrap.indent(result.singles.to_string(), "  ")]
    )
    return "\n".join([heading(result), "", *lines, "", key, *findings(result), *singles])
