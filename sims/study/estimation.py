"""Runs a set of estimators on a batch of samples, each at most once. Simulations and `sims.fit` both come through here."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np

from dgp.errors import DesignError
from estimators import covariance, criteria, gmm, intervals, rules
from estimators.fit import Fit, Note, Unavailable
from estimators.kernels.affine import affine
from estimators.linalg import Array, dot, finite
from estimators.pair import Focus, Joint, Pair
from estimators.sample import Sample
from sims.plugins import recording
from sims.study.layout import Layout
from sims.study.methods import base_fit
from sims.study.options import Average, Gel, Gmm, Instrumental, Select, TwoStage
from sims.study.specs import Spec


class CombinedFit(Fit):
    """`weight` is the efficient estimator's share, or whether a candidate other than the first was selected."""

    weight: Array
    pair: Pair
    scores: Array
    choice: Array


class AveragedFit(CombinedFit):
    """start + weight·step, which is formed only if it is asked for."""

    def __init__(self, start: Array, step: Array) -> None:
        self.start, self.step, self.notes = start, step, []

    @cached_property
    def params(self) -> Array:  # type: ignore[override]
        return affine(self.start, self.weight, self.step)[0]


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        raise DesignError(f"cannot be computed: {error}", ("estimators", name)) from None


def _detail(options: Average | Select, kind: str, omega_at: str) -> Any:
    """What else decides a covariance of this kind."""
    return {"bootstrap": (options.resamples, options.truncation), "efficient": omega_at}.get(kind)


class Estimation:
    def __init__(self, sample: Sample, layout: Layout, specs: Mapping[str, Spec]) -> None:
        self.sample, self.layout, self.specs = sample, layout, specs
        self._cache: dict[Any, Any] = {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def release(self) -> None:
        """Free the fits now. They refer back to this object, so they would otherwise wait for the cycle collector."""
        self._cache.clear()

    def fit(self, name: str) -> Fit:
        if name not in self._cache:
            spec = self.specs[name]
            with blaming(name), recording() as notes:
                self._check_order(spec)
                build = {"average": self._average, "select": self._select}.get(spec.method, self._base)
                fit = self._cache[name] = build(spec)
            fit.notes = [*notes, *fit.notes]
        return cast(Fit, self._cache[name])

    def _check_order(self, spec: Spec) -> None:
        suspects = [set(self.layout.suspects(self.specs[name])) for name in spec.needs]
        for name, own in zip(spec.needs[1:], suspects[1:], strict=True):
            if suspects[0] > own and isinstance(self.specs[name].options, Instrumental):
                raise Unavailable(
                    f"`{spec.needs[0]}` is taken to be valid but uses more suspects than `{name}`; swap them"
                )

    def _base(self, spec: Spec) -> Fit:
        return base_fit(self.sample, self.layout, spec)

    def _nested(self, robust: str, efficient: str) -> bool:
        """Whether both are moment estimators, and the efficient one has all the robust one's moments."""
        first, second = (set(self.layout.suspects(self.specs[name])) for name in (robust, efficient))
        return (
            all(isinstance(self.specs[name].options, TwoStage | Gmm | Gel) for name in (robust, efficient))
            and first <= second
        )

    def _attain_bound(self, robust: str, efficient: str) -> bool:
        both = all(isinstance(self.specs[name].options, Gmm | Gel) for name in (robust, efficient))
        return both and self._nested(robust, efficient)

    def covariance_kind(self, options: Average | Select, robust: str, efficient: str) -> str:
        """Cheng, Liao and Shi define their rules by (4.5). Other rules use it only where it is the true covariance."""
        if options.covariance == "efficient" and not self._nested(robust, efficient):
            raise Unavailable(
                "`covariance: efficient` needs two moment estimators with nested instruments; use influence"
            )
        theirs = options.rule in ("empirical_optimal", "james_stein", "j_pretest") and self._nested(robust, efficient)
        return options.covariance or ("efficient" if theirs or self._attain_bound(robust, efficient) else "influence")

    def _joint(self, robust: str, efficient: str, kind: str, detail: Any) -> tuple[Joint, Array]:
        """The joint covariance and the bias estimate."""

        def compute() -> tuple[Joint, Array]:
            first, second, size = self.fit(robust), self.fit(efficient), self.layout.focus.size
            if kind == "efficient":
                assert isinstance(first, gmm.MomentFit) and isinstance(second, gmm.MomentFit)
                at = second.params if detail == "own" else first.params
                return covariance.under_efficiency(first, second, at, centred=detail != "valid")
            if kind == "bootstrap":

                def refit(which: int, replication: int, rows: Array) -> Array:
                    again = Estimation(self.sample.resampled(replication, rows), self.layout, self.specs)
                    return again.fit((robust, efficient)[which]).params

                resamples, truncation = detail
                run = partial(covariance.bootstrap, (first, second), refit, size, self.sample.n, self.sample.seeds)
                drawn = self._once(("bootstrap", robust, efficient, resamples), lambda: run(resamples))
                joint = covariance.truncated_bootstrap(drawn[0], drawn[1], truncation)
            else:
                estimate = covariance.by_influence if kind == "influence" else covariance.at_robust_residuals
                joint = estimate(first, second, size)
            return joint, second.params[..., :size] - first.params[..., :size]

        return cast(tuple[Joint, Array], self._once(("joint", robust, efficient, kind, detail), compute))

    def _pair(self, robust: str, efficient: str, kind: str, detail: Any, focus: Focus | None = None) -> Pair:
        def compute() -> Pair:
            first, second, on = self.fit(robust), self.fit(efficient), focus or self.layout.focus

            @cache
            def joint() -> Joint:
                return self._joint(robust, efficient, kind, detail)[0].focused(on, first.params)

            pair = Pair(on.value(first.params), on.value(second.params), joint, self.layout.loss, self.sample.n, second)
            if kind == "efficient" and detail in ("valid", "own"):
                step = self._joint(robust, efficient, kind, detail)[1][..., None, : on.size]
                pair.bias = dot(on.gradient(first.params), step)
            return pair

        return compute() if focus else cast(Pair, self._once(("pair", robust, efficient, kind, detail), compute))

    def pair(self, options: Average | Select, robust: str, efficient: str) -> Pair:
        kind = self.covariance_kind(options, robust, efficient)
        where = options.omega if isinstance(options, Select) else "robust"
        return self._pair(robust, efficient, kind, _detail(options, kind, where))

    def law(self, options: Average | Select, robust: str, efficient: str, focus: Focus | None = None) -> Pair:
        """The pair with a covariance that is right for inference, which the rule's own need not be."""
        kind = self.covariance_kind(options, robust, efficient)
        if options.interval == "naive_robust" or (kind == "efficient" and not self._attain_bound(robust, efficient)):
            kind = "robust_residuals"
        return self._pair(robust, efficient, kind, _detail(options, kind, "robust"), focus)

    def _combined(self, fit: CombinedFit, weight: Array, pair: Pair, spec: Spec) -> CombinedFit:
        fit.weight, fit.pair = weight, pair
        if not np.isfinite(weight.sum() + pair.distance.sum()):
            fit.notes = [Note(f"`{name}` failed", ~finite(self.fit(name).params, 1)) for name in spec.needs]
            fit.notes.append(Note("the rule could not be evaluated: a covariance is singular", ~np.isfinite(weight)))
        return fit

    def _average(self, spec: Spec) -> Fit:
        robust, efficient = spec.needs
        pair, size = self.pair(spec.options, robust, efficient), self.layout.focus.size
        weight, start = rules.weigh(spec.rule, pair), self.fit(robust).params[..., :size]
        step = self._once(("step", robust, efficient), lambda: self.fit(efficient).params[..., :size] - start)
        return self._combined(AveragedFit(start, step), weight, pair, spec)

    def _select(self, spec: Spec) -> Fit:
        valid = spec.needs[0]
        pairs = [self.pair(spec.options, valid, other) for other in spec.needs[1:]]
        # As printed, (1) scores the valid candidate by its τ̂ too, which for GEL is not zero in a finite sample.
        by_tau = self.covariance_kind(spec.options, *spec.needs[:2]) == "efficient"
        own = self.pair(spec.options, valid, valid) if by_tau and spec.options.valid_bias == "estimated" else None
        scores, choice = criteria.choose(spec.rule, [own or pairs[0].robust_alone(self.fit(valid)), *pairs])
        missing = np.where(np.isnan(scores).any(axis=0), np.nan, 0.0)
        params = pick(choice, [self.fit(other).params[..., : self.layout.focus.size] for other in spec.needs])
        fit = self._combined(CombinedFit(params + missing[..., None]), (choice > 0) + missing, pairs[-1], spec)
        fit.scores, fit.choice = scores, choice
        return fit

    def standard_errors(self, name: str, focus: Focus | None = None) -> Array:
        """Of the targets. After averaging or selection they are naive: they take the weight as fixed."""
        fit, spec = self.fit(name), self.specs[name]
        if not isinstance(fit, CombinedFit):
            return intervals.standard_error((focus or self.layout.focus).covariance(fit.cov, fit.params))
        if spec.method == "select":
            return pick(fit.choice, [self.standard_errors(other, focus) for other in spec.needs])
        return intervals.standard_error(
            self.law(spec.options, spec.needs[0], spec.needs[1], focus).joint.mixed(fit.weight)
        )

    def interval(
        self, name: str, level: float, focus: Focus | None = None, kind: str | None = None
    ) -> intervals.Interval:
        fit, spec = self.fit(name), self.specs[name]
        estimate = (focus or self.layout.focus).value(fit.params)
        kind = kind or getattr(spec.options, "interval", "naive")
        if not isinstance(fit, CombinedFit) or kind.startswith("naive"):
            return intervals.normal(estimate, self.standard_errors(name, focus), level)
        laws = [self.law(spec.options, spec.needs[0], other, focus) for other in spec.needs[1:]]
        if kind == "two_step":
            seeds, options = self.sample.seeds, spec.options
            return intervals.two_step(spec.rule, fit.pair, laws[0].joint, level, seeds, options.draws, options.points)
        if spec.method == "average":
            return intervals.conservative(laws[0], fit.weight, level)
        ends = [intervals.conservative(laws[0], 0 * fit.weight, level)]
        ends += [intervals.conservative(law, 1 + 0 * fit.weight, level) for law in laws]
        return pick(fit.choice, [low for low, _ in ends]), pick(fit.choice, [high for _, high in ends])


def pick(choice: Array, candidates: list[Array]) -> Array:
    """For each sample, the row (..., t) of the chosen candidate."""
    index, *spread = np.broadcast_arrays(choice[..., None], *candidates)
    return np.take_along_axis(np.stack(spread), index[None], axis=0).squeeze(axis=0)
