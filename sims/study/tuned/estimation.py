"""An estimation whose fits and efficient covariances come from the kernel."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from estimators.averaging.pair import Focus, Joint, Pair, weighted_trace
from estimators.failures import NeedsSamples
from estimators.fitting.fit import Fit
from estimators.inference.distributions import Normal, Student
from estimators.inference.uncertainty import Uncertainty
from estimators.models.moments import Observations
from estimators.numerics.linalg import Array, square_root
from sims.estimation.estimation import Covariance, Estimation, JointEstimate, Memo
from sims.estimation.estimator_set import EstimatorSet
from sims.estimation.method import Method, Weighting
from sims.estimation.specification import Specification
from sims.study.tuned.added_moments import Extension, Extra, Partialled, extend, partial_out
from sims.study.tuned.errors import UnstoredErrors, squares
from sims.study.tuned.fits import ExtendedFit, ExtendedTwoStageFit, SharedFit, product_moments
from sims.study.tuned.shared import Shared, replications_last

#: A run of the kernel: its weighting, the suspects added, and whose gain it gives: "loss", "targets" or "coefficients".
Run = tuple[Weighting, tuple[int, ...], str]
#: What each run has been asked for, so that later ones give it at once.
Extras = dict[Run, frozenset[Extra]]


class _NoSamples(Mapping[Specification, Observations]):
    """Stands in for the samples, and sends whatever asks for them to the plain path."""

    def __getitem__(self, spec: Specification) -> Observations:
        raise NeedsSamples

    def __iter__(self) -> Iterator[Specification]:
        raise NeedsSamples

    def __len__(self) -> int:
        raise NeedsSamples


class _EfficientPair(Pair):
    """A pair whose traces come from the kernel. The covariance of the difference is the gain, which gives the others.

    `extension` runs the kernel, and `robust_cov` (replications, t, t) is the same in every cell.
    """

    def __init__(
        self, extension: Callable[..., Extension], robust_cov: Array, distance: Array | None, *pair: Any
    ) -> None:
        super().__init__(*pair)
        self.extension, self.robust_cov = extension, robust_cov
        if distance is not None:
            self.distance = distance

    @cached_property
    def gain(self) -> Array:
        return self.extension().gain

    @cached_property
    def top_gain(self) -> Array:
        return self.extension("top_gain").top_gain

    @cached_property
    def covariance_gain(self) -> Array:
        return self.gain

    @cached_property
    def top_covariance_gain(self) -> Array:
        return self.top_gain

    @cached_property
    def noise(self) -> Array:
        return self.gain

    @cached_property
    def robust_risk(self) -> Array:
        return weighted_trace(self.robust_cov, self.loss)

    @cached_property
    def efficient_risk(self) -> Array:
        return self.robust_risk - self.gain


class _SharedUncertainty(Uncertainty):
    """The errors of an estimator that is the same in every cell.

    They are computed where the rows are at hand, for their leverages.
    """

    def __init__(self, plain: Uncertainty, cov: Array, df: Array) -> None:
        super().__init__(plain.fit, plain.rows, plain.gradient, plain.interval)
        self.cov, self.distribution = cov, Normal() if plain.interval == "normal" else Student(df)


def _parts(own: Uncertainty) -> list[tuple[Array, int]]:
    df = own.distribution.df if isinstance(own.distribution, Student) else np.full(1, np.inf)
    return [(own.cov, 2), (df, 1)]


class TunedEstimation(Estimation):
    """An estimation from cross-products.

    The cells' suspect instruments are `loadings` (cells, suspects, basis) times a `shared` basis.
    """

    def __init__(self, estimator_set: EstimatorSet, shared: Shared, extras: Extras, loadings: Array) -> None:
        super().__init__(estimator_set, _NoSamples())
        self._shared, self._extras, self._loadings = shared, extras, loadings
        self._runs: dict[Run, tuple[frozenset[Extra], Extension]] = {}
        self._distances = Memo[tuple[str, str], Array]()

    @property
    def seeds(self) -> Array:
        return self._shared.arrays("seeds", lambda piece: [piece.sample.seeds])[0]

    def release(self) -> None:
        super().release()
        self._runs.clear()
        self._distances.clear()

    def _partialled(self, weighting: Weighting) -> Partialled:
        return Partialled(
            *self._shared.arrays(weighting, lambda piece: partial_out(piece.every, piece.valid, piece.omega(weighting)))
        )

    def _root(self, scale: str) -> Array | None:
        """F, such that the gain is wanted of F times the coefficients; or None for the coefficients themselves."""
        focus, loss = self.spec.focus, self.spec.loss
        if scale == "loss" and loss is not None and focus.function is None:
            return np.asarray(square_root(loss)[0].T @ focus.gradient(np.zeros(focus.size)))
        return None if scale in ("coefficients", "reach") else focus.matrix

    def _extension(self, weighting: Weighting, name: str, scale: str = "loss", *wanted: Extra) -> Extension:
        if self.spec.loss is None and (scale == "targets" or (scale == "coefficients" and self.spec.focus.is_whole)):
            scale = "loss"
        run = weighting, self.estimator_set.suspects(name), scale
        if run not in self._runs or not self._runs[run][0].issuperset(wanted):
            extras = self._extras[run] = self._extras.get(run, frozenset()).union(wanted)
            reported = len(self.spec.columns) if scale == "reach" else self.spec.focus.size
            found = extend(self._partialled(weighting), self._loadings[:, run[1]], reported, self._root(scale), extras)
            self._runs[run] = extras, found
        return self._runs[run][1]

    def fit_to_data(self, method: Method, name: str) -> Fit:
        spec, suspects, weighting = self.spec, self.estimator_set.suspects(name), method.offers.tuned
        if self.estimator_set.spec_of(name) is not spec or (suspects and weighting is None):
            raise NeedsSamples
        moments = product_moments(
            self._shared, self.spec.rows.n, len(spec.columns), spec.valid, self._loadings[:, suspects]
        )
        if weighting is None or not suspects:
            return SharedFit(self._shared, name, moments)
        kind = ExtendedTwoStageFit if weighting == Weighting() else ExtendedFit
        reach = partial(self._extension, weighting, name, "reach", "reach")
        return kind(
            self._shared, weighting, method.error_kind(self.spec), moments, self._extension(weighting, name), reach
        )

    def _is_shared(self, name: str) -> bool:
        return isinstance(self.fit(name), SharedFit)

    def uncertainty(self, name: str, focus: Focus) -> Uncertainty:
        plain = super().uncertainty(name, focus)
        if not self._is_shared(name):
            return plain
        cov, df = self._shared.of_fits(
            (name, focus, "uncertainty"), lambda plain: _parts(plain.uncertainty(name, focus))
        )
        return _SharedUncertainty(plain, cov, df)

    def _weighting(self, robust: str, efficient: str, covariance: Covariance) -> Weighting | None:
        """If the kernel gives the pair's covariance. Ω at a 2SLS estimate is also that of GMM from that first step."""
        weighting = covariance.weighting(robust)
        if weighting is None or not self._is_shared(robust) or not isinstance(self.fit(efficient), ExtendedFit):
            return None
        if self.fit(robust).weighted_moments and self.estimator_set.methods[robust].offers.tuned == Weighting():
            return Weighting("2sls", centred=weighting.centred)
        return weighting

    def _robust_cov(self, weighting: Weighting) -> Array:
        size = self.spec.focus.size
        return self._partialled(weighting).bread[:, :size, :size]

    def _joint(self, weighting: Weighting, efficient: str, robust_cov: Array, scale: str) -> Joint:
        gain = self._extension(weighting, efficient, scale, "gain_matrix").matrix
        return Joint.of_gain(replications_last(robust_cov)[None], gain)

    def joint(self, robust: str, efficient: str, covariance: Covariance) -> JointEstimate:
        key = robust, efficient, covariance
        if self._is_shared(robust) and self._is_shared(efficient):
            *joint, bias = self._shared.of_fits(key, lambda on: _with_cores(on.joint(*key)))
            return JointEstimate(Joint(*joint), bias)
        if (weighting := self._weighting(*key)) is None:
            return super().joint(*key)
        whole = self._joint(weighting, efficient, self._robust_cov(weighting), "coefficients")
        return JointEstimate(whole, self._extension(weighting, efficient).params - self.coefficients(robust))

    def make_pair(self, robust: str, efficient: str, covariance: Covariance, focus: Focus) -> Pair:
        weighting, spec = self._weighting(robust, efficient, covariance), self.spec
        if weighting is None or focus is not spec.focus or focus.function:
            return super().make_pair(robust, efficient, covariance, focus)
        first, second = (focus.value(self.coefficients(name)) for name in (robust, efficient))
        robust_cov = self._shared.once(
            (weighting, "targets' covariance"), lambda: focus.covariance(self._robust_cov(weighting), first)
        )
        joint = partial(self._joint, weighting, efficient, robust_cov, "targets")
        distance = None
        if focus.is_whole and spec.loss is None:
            distance = self._distances.once((robust, efficient), partial(squares, UnstoredErrors.of(second, first)))

        def bias() -> Array:
            return focus.value(self._extension(weighting, efficient).params) - first

        return _EfficientPair(
            partial(self._extension, weighting, efficient, "loss"),
            robust_cov,
            distance,
            first,
            second,
            joint,
            spec.loss,
            self.n,
            self.fit(efficient),
            self.estimator_set.most_rank(robust, efficient),
            bias if covariance.estimates_bias else None,
        )


def _with_cores(estimate: JointEstimate) -> list[tuple[Array, int]]:
    joint = estimate.joint
    return [(joint.robust, 2), (joint.efficient, 2), (joint.cross, 2), (estimate.bias, 1)]
