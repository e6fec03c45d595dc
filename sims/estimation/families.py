"""`among: subsets` and `among: nested`: the candidates that are made of one base estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple, cast

import numpy as np

from dgp.errors import DesignError, suggest
from dgp.syntax import parsed_form
from estimators.averaging.pair import Focus
from estimators.fitting.subsets import Subsets
from sims.estimation.combining import Combining
from sims.estimation.estimator_set import EstimatorSet, Family
from sims.estimation.method import Instrumental, Method
from sims.estimation.specification import Specification

MOST_SUBSET_BLOCKS, MOST_CANDIDATES = 8, 1024


class _Unit(NamedTuple):
    """What a candidate keeps or leaves out: a column, or all the dummies of a factor."""

    name: str
    places: list[int]


def _kept(count: int, is_nested: bool, fewest: int = 0) -> list[tuple[int, ...]]:
    """Which of so many optional things each candidate keeps, from the smallest candidate to the largest."""
    if (count + 1 - fewest if is_nested else 2**count) > MOST_CANDIDATES:
        remedy = "list fewer" if is_nested else "list at most 10, or use `among: nested`"
        raise DesignError(f"{count} optional terms make more than {MOST_CANDIDATES:,} candidates; {remedy}")
    sizes = range(fewest, count + 1)
    if is_nested:
        return [tuple(range(size)) for size in sizes]
    return [subset for size in sizes for subset in combinations(range(count), size)]


def _with_hidden(estimator_set: EstimatorSet, made: Mapping[str, tuple[Method, Specification]]) -> EstimatorSet:
    if clash := [name for name in made if name in estimator_set.shown]:
        raise DesignError(f"the name `{clash[0]}` is needed for a candidate; rename that estimator")
    new = {name: each for name, each in made.items() if name not in estimator_set.methods}
    methods = {**estimator_set.methods, **{name: method for name, (method, _) in new.items()}}
    specs = {
        **estimator_set.own_specs,
        **{name: spec for name, (_, spec) in new.items() if spec is not estimator_set.spec},
    }
    return replace(estimator_set, methods=methods, own_specs=specs, hidden=estimator_set.hidden | set(made))


def _with_suspects(estimator_set: EstimatorSet, base: str, is_nested: bool) -> tuple[EstimatorSet, list[str]]:
    """The base with sets of the suspect blocks, the empty one first."""
    method, spec = estimator_set.methods[base], estimator_set.spec_of(base)
    if not hasattr(method, "use_suspect") or method.use_suspect or not spec.blocks:
        raise DesignError(
            "without `optional`, the candidates are sets of suspect blocks, so `base` must be an IV estimator that uses none "
            "of its model's `suspect` instruments; or list under `optional` what a candidate may leave out"
        )
    if not is_nested and len(spec.blocks) > MOST_SUBSET_BLOCKS:
        raise DesignError(
            f"subsets need 1 to {MOST_SUBSET_BLOCKS} suspect blocks, not {len(spec.blocks)}; regroup them"
        )
    blocks = list(spec.blocks)
    sets = [[blocks[place] for place in kept] for kept in _kept(len(blocks), is_nested, 1)]
    made = {" + ".join([base, *some]): (method.model_copy(update={"use_suspect": some}), spec) for some in sets}
    return _with_hidden(estimator_set, made), [base, *made]


def _units(optional: Sequence[object], spec: Specification) -> tuple[Literal["regressors", "instruments"], list[_Unit]]:
    """The kind of the optional columns, and those that go together. A regressor that is an instrument is the former."""
    regressors = {parsed_form(name): [place] for place, name in enumerate(spec.columns)}
    regressors |= {term: list(places) for term, places in spec.terms.items()}
    instruments = dict[str, list[int]]()
    for place, (name, term) in enumerate(spec.instruments):
        for form in {parsed_form(name), term} if place not in spec.exogenous.values() else ():
            instruments.setdefault(form, []).append(place)
    forms = [
        form for form in map(parsed_form, optional) if form in regressors | instruments or form not in spec.redundant
    ]
    if not forms:
        raise DesignError(
            "every optional term is a combination of the other columns, so there is nothing to choose; change them"
        )
    if unknown := [form for form in forms if form not in regressors and form not in instruments]:
        known = suggest(unknown[0], [*regressors, *instruments])
        raise DesignError(
            f"the base has no regressor, control, valid instrument or coefficient `{unknown[0]}`. {known}"
        )
    are_regressors = all(form in regressors for form in forms)
    if not are_regressors and any(form in regressors for form in forms):
        raise DesignError(
            "`optional` holds regressors and instruments, so no candidate is the robust one; list one kind"
        )
    known_places = regressors if are_regressors else instruments
    places = [place for form in forms for place in known_places[form]]
    if len(set(places)) < len(places):
        raise DesignError("`optional` lists a column twice; remove one")
    names, units = spec.columns if are_regressors else [name for name, _ in spec.instruments], list[_Unit]()
    for form, own in ((form, known_places[form]) for form in forms):
        units += [_Unit(form, own)] if form in spec.factors else [_Unit(names[place], [place]) for place in own]
    return "regressors" if are_regressors else "instruments", units


def _label(units: Sequence[_Unit], kept: Sequence[int]) -> str:
    """A candidate's label, from the optional units that it keeps."""
    own = [units[each] for each in kept]
    if len(kept) <= 3 or kept[-1] >= len(kept):
        return " + ".join(unit.name for unit in own) or "none"
    is_run = (np.diff([place for unit in own for place in unit.places]) == 1).all()
    return f"{own[0].name} to {own[-1].name}" if is_run else f"the first {len(own)}"


def _check_focus(smallest: Specification, focus: Focus) -> None:
    """Any ordinary values of its coefficients tell whether the focus can do without the others."""
    with np.errstate(all="ignore"):
        whole, part = (
            focus.value(spec.shared_estimates(np.linspace(0.3, 0.7, len(spec.columns))))
            for spec in (smallest.whole, smallest)
        )
    if np.isfinite(whole).all() and not np.isfinite(part).all():
        raise DesignError("the focus is not finite when an optional coefficient is 0; take that one out of `optional`")


def _with_optional(
    estimator_set: EstimatorSet, base: str, optional: Sequence[object], is_nested: bool
) -> tuple[EstimatorSet, list[str]]:
    """The robust candidate is first: that with all optional regressors, or with the fewest instruments that identify."""
    method, spec = estimator_set.methods[base], estimator_set.spec_of(base)
    kind, units = _units(optional, spec)
    places, sizes = [place for unit in units for place in unit.places], [len(unit.places) for unit in units]
    if kind == "regressors":
        if len(places) == len(spec.columns) and not method.offers.least_squares:
            raise DesignError("this leaves a candidate with nothing to estimate; take one term out of `optional`")
        names, without = list(spec.columns), spec.without_columns
        _check_focus(without(places), estimator_set.spec.focus)
        sets = sorted(_kept(len(units), is_nested), key=len, reverse=True)
    else:
        if not method.needs.instruments:
            raise DesignError(
                f"`{base}` uses no instruments, so its candidates would be the same; use 2sls, say, as the base"
            )
        names, without = [name for name, _ in spec.instruments], spec.without_instruments
        spare = cast(Instrumental, method).identifying(spec) - len(spec.columns)
        if spare < 1:
            raise DesignError(f"`{base}` needs all its instruments to be identified, so none can be left out; add some")
        needed = len(places) - spare
        sets = _kept(len(units), is_nested, max(-(-needed // max(sizes)), 0))
        sets = [kept for kept in sets if sum(sizes[each] for each in kept) >= needed]

    keeps = np.array([np.isin(range(len(units)), kept) for kept in sets]).repeat(sizes, axis=1)
    members, made = [], {}
    for row, kept in zip(keeps, sets, strict=True):
        lacking = sorted((unit.places, unit.name) for each, unit in enumerate(units) if each not in kept)
        members.append(f"{base} without {', '.join(name for _, name in lacking)}" if lacking else base)
        if lacking:
            made[members[-1]] = method, without(sorted(np.compress(~row, places).tolist()))
    labels = [_label(units, kept) for kept in sets]
    family = Family(base, kind, Subsets(len(names), tuple(places), keeps, is_nested), labels)
    estimator_set = _with_hidden(estimator_set, made)
    return replace(estimator_set, families={**estimator_set.families, tuple(members): family}), members


def with_candidates(estimator_set: EstimatorSet, name: str) -> EstimatorSet:
    """The set with any candidates that this estimator's `among` stands for, as hidden estimators and as its members."""
    method = estimator_set.methods[name]
    if not isinstance(method, Combining) or method.among not in (["subsets"], ["nested"]):
        return estimator_set
    [among], base = method.among, method.base
    fitted = [each for each in estimator_set.shown if not estimator_set.methods[each].members]
    if base is None or base not in fitted:
        known = suggest(base or "", fitted)
        raise DesignError(f"`among: {among}` needs `base`: the estimator that the candidates are made of. {known}")
    if method.optional:
        estimator_set, members = _with_optional(estimator_set, base, method.optional, among == "nested")
    else:
        estimator_set, members = _with_suspects(estimator_set, base, among == "nested")
    return replace(estimator_set, methods={**estimator_set.methods, name: method.model_copy(update={"among": members})})
