"""Samples with two estimators that the product knows nothing of, in each form that `sims.combine` takes.

The estimators and their covariances are plain NumPy or statsmodels. Every true coefficient is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.numerics.linalg import Array

SIZE = 5
_ROWS, _CLUSTER, _DRAWS, _RESAMPLES = 1200, 4, 300, 100


@dataclass(frozen=True)
class TwoFits:
    """y (n,) and x (n, k), fitted with the `robust` instruments (n, k) and by least squares, in `clusters` (n,)."""

    y: Array
    x: Array
    robust: Array
    clusters: Array

    @property
    def instruments(self) -> tuple[Array, Array]:
        return self.robust, self.x

    @property
    def params(self) -> list[Array]:
        return [np.linalg.solve(z.T @ self.x, z.T @ self.y) for z in self.instruments]

    def by_cluster(self, values: Array) -> Array:
        """Sums of the rows of `values` (n, ...)."""
        return np.asarray(values.reshape(self.clusters.max() + 1, -1, *values.shape[1:]).sum(axis=1))


def _subsample(generator: np.random.Generator, bias: float, cluster: int, spread: float) -> TwoFits:
    """Least squares on the first half is robust. The second half's first slope is off, by about `bias` standard errors."""
    count, is_first = _ROWS // cluster, np.arange(_ROWS) < _ROWS // 2
    rows, common = generator.standard_normal((_ROWS, SIZE + 1)), generator.standard_normal((count, SIZE + 1))
    draws = (rows + np.repeat(common, cluster, axis=0)) / np.sqrt(2)
    x, error = draws[:, 1:], draws[:, 0]
    y = np.where(is_first, error, spread * error + 2 * bias * np.sqrt((3 + cluster) / 4 / _ROWS) * x[:, 0])
    return TwoFits(y, x, x * is_first[:, None], np.arange(_ROWS) // cluster)


def efficient(generator: np.random.Generator, bias: float) -> TwoFits:
    """Hausman's covariance is right."""
    return _subsample(generator, bias, 1, 1.0)


def clustered(generator: np.random.Generator, bias: float) -> TwoFits:
    """The rows are clustered and the second half is noisier, so Hausman's covariance is wrong."""
    return _subsample(generator, bias, _CLUSTER, 1.4)


def singular(generator: np.random.Generator, bias: float) -> TwoFits:
    """IV against least squares with one endogenous regressor, so the gap has rank 1."""
    z, first_stage = generator.standard_normal((_ROWS, SIZE)), generator.standard_normal(_ROWS)
    x = np.column_stack([z.sum(axis=1) + first_stage, z[:, 1:]])
    y = generator.standard_normal(_ROWS) + bias * np.sqrt(2 / _ROWS) * first_stage
    return TwoFits(y, x, z, np.arange(_ROWS))


def _classical(fits: TwoFits) -> list[Array]:
    """Both covariances, with one estimate of the errors' variance."""
    maps = [np.linalg.solve(z.T @ fits.x, z.T) for z in fits.instruments]
    return [np.var(fits.y - fits.x @ fits.params[1]) * each @ each.T for each in maps]


def numbers(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    robust, second = (
        (params[0], np.sqrt(cov[0, 0])) for params, cov in zip(fits.params, _classical(fits), strict=True)
    )
    return {"robust": robust, "efficient": second}


def matrices(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    return dict(zip(("robust", "efficient"), zip(fits.params, _classical(fits), strict=True), strict=True))


def matrices_with_cov(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    first, second = (
        np.linalg.solve(z.T @ fits.x, fits.by_cluster(z * (fits.y - fits.x @ params)[:, None]).T)
        for z, params in zip(fits.instruments, fits.params, strict=True)
    )
    sides = (fits.params[0], first @ first.T), (fits.params[1], second @ second.T)
    return {"robust": sides[0], "efficient": sides[1], "cov": first @ second.T}


def results(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    from statsmodels.regression.linear_model import OLS

    used = fits.robust.any(axis=1)
    return {"robust": OLS(fits.y[used], fits.x[used]).fit(), "efficient": OLS(fits.y, fits.x).fit()}


def draws(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    count = fits.clusters.max() + 1
    copies = np.array(
        [np.bincount(generator.integers(count, size=count), minlength=count) for _ in range(_DRAWS)], float
    )

    def resampled(z: Array) -> Array:
        products = np.tensordot(copies, fits.by_cluster(z[:, :, None] * fits.x[:, None, :]), 1)
        return np.linalg.solve(products, (copies @ fits.by_cluster(z * fits.y[:, None]))[..., None])[..., 0]

    return {"robust": fits.params[0], "efficient": fits.params[1], "draws": tuple(map(resampled, fits.instruments))}


def functions(fits: TwoFits, generator: np.random.Generator) -> dict[str, Any]:
    def fitted_with(start: int) -> Callable[[pd.DataFrame], Array]:
        def fit(frame: pd.DataFrame) -> Array:
            values = frame.to_numpy()
            z = values[:, start : start + SIZE]
            return np.linalg.solve(z.T @ values[:, :SIZE], z.T @ values[:, -1])

        return fit

    data = pd.DataFrame(np.column_stack([fits.x, fits.robust, fits.y]), pd.Index(fits.clusters, name="group"))
    settings = {"data": data, "cluster": "group", "resamples": _RESAMPLES, "seed": int(generator.integers(2**31))}
    return {"robust": fitted_with(SIZE), "efficient": fitted_with(0), **settings}
