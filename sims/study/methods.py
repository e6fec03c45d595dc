"""From the options of a base method to its estimator."""

from typing import Any, cast

import numpy as np

from estimators import gmm
from estimators.fit import Fit, Unavailable
from estimators.gel import Family
from estimators.least_squares import LeastSquaresFit
from estimators.linalg import Array, finite, gram
from estimators.linear_gel import linear_gel
from estimators.many import ManyInstrumentFit, Screening
from estimators.sample import Sample, independent
from estimators.series import Basis, series
from sims.plugins import Data, Estimate, Plugin, apply
from sims.study.layout import Layout
from sims.study.options import Gel, Gmm, ManyIv, Ols, Series, SeriesIv, TwoStage
from sims.study.specs import Spec


def base_fit(sample: Sample, layout: Layout, spec: Spec) -> Fit:
    options, suspects = spec.options, layout.suspects(spec)
    if isinstance(options, Ols):
        weights = sample.variables[options.weights] if options.weights else None
        return LeastSquaresFit(sample.y_mixture or sample.y, sample.x, None, options.errors, sample.clusters, weights)
    if isinstance(options, Series):
        return _series(sample, layout, options)
    moments = sample.moments(suspects)
    if isinstance(spec.entry, Plugin):
        return _plugin(sample, spec.entry, spec.arguments, moments.z)
    if isinstance(options, TwoStage):
        return (gmm.series_iv if isinstance(options, SeriesIv) else gmm.two_stage)(moments, options.errors)
    if isinstance(options, ManyIv):
        own, screening = options.residuals == "own", Screening(options.screen, options.keep)
        return ManyInstrumentFit(
            moments, dict(sample.exogenous), options.weights, own, options.homoskedastic, screening
        )
    if isinstance(options, Gmm):
        on = suspects if options.first_step_moments == "own" else ()
        return gmm.two_step(moments, gmm.first_step(sample, options.first_step, on), options.centred)
    assert isinstance(options, Gel)
    if options.bounds is None:
        return linear_gel(moments, cast(Family, spec.method))
    box = np.array(options.bounds).reshape(-1, 2)
    if len(box) not in (1, sample.x.shape[-1]) or (box[:, 0] >= box[:, 1]).any():
        raise Unavailable(f"`bounds` must be [low, high], or {sample.x.shape[-1]} such pairs, with low below high")
    return linear_gel(moments, cast(Family, spec.method), (box[:, 0], box[:, 1]))


def _series(sample: Sample, layout: Layout, options: Series) -> Fit:
    reported = range(layout.focus.size)
    if layout.constant in reported:
        raise Unavailable("the series absorbs the constant, so list 1 under `controls`, not `regressors`")
    variables = layout.columns_of(options.variables or layout.columns[len(reported) :])
    if not variables:
        raise Unavailable("the series needs `controls` in the model, or `variables`")
    groups = tuple(layout.columns_of(group) for group in options.groups)
    degrees = options.degree if isinstance(options.degree, list) else [options.degree]
    if not 1 <= len(degrees) <= 30 or max(degrees) > 30:
        raise Unavailable("`degree` takes 1 to 30 values, each at most 30")
    basis = Basis(variables, degrees[0], options.interactions, options.own_powers, options.knots, groups)
    linear = layout.columns_of(layout.columns)
    return series(
        sample.y_mixture or sample.y, sample.x, linear, reported, basis, degrees, options.errors, sample.clusters
    )


def _plugin(sample: Sample, plugin: Plugin, arguments: dict[str, Any], z: Array) -> Fit:
    def unpack(result: Any) -> dict[str, Any]:
        parts = vars(result) if isinstance(result, Estimate) else {"params": result}
        return {key: value for key, value in parts.items() if value is not None}

    k = sample.x.shape[-1]
    found = apply(
        plugin,
        lambda *parts: plugin.function(Data(*parts), **arguments),
        [(sample.y, 1), (sample.x, 2), (z, 2), (sample.seeds, 0)],
        unpack,
        {"params": (k,), "cov": (k, k), "influence": (sample.n, k)},
    )
    fit = Fit(found["params"])
    if not finite(fit.params, 1).any():
        found = {"influence": np.full((sample.n, k), np.nan)} | found
    if "influence" in found:
        fit.influence = independent(found["influence"], sample.clusters)
        fit.cov = gram(fit.influence)
    if "cov" in found:
        fit.cov = found["cov"]
    return fit
