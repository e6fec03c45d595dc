"""Least squares on a panel of 30 firms and 20 years, with each structure of rows."""

from collections.abc import Callable

import numpy as np
from scipy import special

from benchmarks.breadth.design import NORMAL, PLAIN, Data, Design, Result, Section, iv, rng, wald, with_constant
from estimators.numerics.linalg import Array

_FIRM, _YEAR = np.divmod(np.arange(600), 20)
_DRAWS = {"a": NORMAL | {"per": "firm"}, "x": NORMAL, "e": NORMAL}


def _draw() -> Data:
    x, e = rng.standard_normal((2, 600))
    return {"x": x, "y": x + rng.standard_normal(30)[_FIRM] + e}


def _draw_uniform() -> Data:
    return _draw() | {"u": rng.random(600)}


def _pooled(y: Array, x: Array) -> tuple[float, Array]:
    x = with_constant(x)
    return iv(y, x, x)


def _within(y: Array, x: Array, firm: Array) -> Result:
    squares = x @ x
    slope = x @ y / squares
    return wald(slope, np.bincount(firm, x * (y - slope * x)) / squares)


def _clustered(data: Data) -> Result:
    slope, influence = _pooled(data["y"], data["x"])
    return wald(slope, np.bincount(_FIRM, influence))


def _cr2(data: Data) -> Result:
    """With Bell and McCaffrey's degrees of freedom, from each cluster's 2 × 2 products."""
    q, r = np.linalg.qr(with_constant(data["x"]))
    weights, residuals = q[:, 1] / r[1, 1], data["y"] - q @ (data["y"] @ q)
    blocks, own = q.reshape(30, 20, 2), weights.reshape(30, 20, 1)
    values, vectors = np.linalg.eigh(blocks.mT @ blocks)
    factors = (vectors * (((1 - values) ** -0.5 - 1) / values)[:, None]) @ vectors.mT
    adjusted = own + blocks @ (factors @ (blocks.mT @ own))
    sums = (blocks.mT @ adjusted)[..., 0]
    gamma = np.diag((adjusted**2).sum(axis=(1, 2))) - sums @ sums.T
    quantile = special.stdtrit(np.trace(gamma) ** 2 / (gamma**2).sum(), 0.975)
    return wald(weights @ data["y"], (adjusted[..., 0] * residuals.reshape(30, 20)).sum(axis=1), quantile)


def _newey_west(data: Data) -> Result:
    slope, influence = _pooled(data["y"], data["x"])
    return wald(slope, np.convolve(influence, np.ones(7)) / np.sqrt(7))


def _one_effect(data: Data) -> Result:
    y, x = (data[name] - (np.bincount(_FIRM, data[name]) / 20)[_FIRM] for name in "yx")
    return _within(y, x, _FIRM)


def _two_effects(data: Data) -> Result:
    y, x = (data[name] - (np.bincount(_FIRM, data[name]) / 20)[_FIRM] for name in "yx")
    y, x = (each - (np.bincount(_YEAR, each) / 30)[_YEAR] for each in (y, x))
    return _within(y, x, _FIRM)


def _weighted(data: Data) -> Result:
    x = with_constant(data["x"])
    return wald(*iv(data["y"], x, x * data["u"][:, None]))


def _weighted_effects(data: Data) -> Result:
    weights = data["u"]
    roots, totals = np.sqrt(weights), np.bincount(_FIRM, weights)
    y, x = (roots * (data[name] - (np.bincount(_FIRM, weights * data[name]) / totals)[_FIRM]) for name in "yx")
    return _within(y, x, _FIRM)


def _kept(data: Data) -> Result:
    kept = data["u"] < 0.8
    return wald(*_pooled(data["y"][kept], data["x"][kept]))


def _drop_outs(data: Data) -> Result:
    kept = data["u"] < 0.8
    firm = _FIRM[kept]
    sizes = np.maximum(np.bincount(firm), 1)
    y, x = (each - (np.bincount(firm, each) / sizes)[firm] for each in (data["y"][kept], data["x"][kept]))
    return _within(y, x, firm)


def _design(task: str, fit: Callable[[Data], Result], options: Section = PLAIN, **keys: object) -> Design:
    is_drawn = bool({"weights", "keep"} & set(keys))
    draws = _DRAWS | ({"u": {"dist": "uniform"}} if is_drawn else {})
    dgp = {"n": 600, "groups": {"firm": 20}, "draws": draws, "equations": {"year": "position(firm)", "y": "x + a + e"}}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1], "truth": 1, **keys}
    return Design(task, dgp, model, {"it": {"method": "ols", **options}}, _draw_uniform if is_drawn else _draw, fit)


DESIGNS = [
    _design("`cluster`", _clustered, cluster="firm"),
    _design("`cluster`, with CR2", _cr2, {}, cluster="firm"),
    _design("`hac`", _newey_west, hac=6),
    _design("`absorb`, one effect", _one_effect, cluster="firm", absorb=["firm"]),
    _design("`absorb`, two effects", _two_effects, cluster="firm", absorb=["firm", "year"]),
    _design("Drawn `weights`", _weighted, weights="u"),
    _design("Drawn `weights` with an effect", _weighted_effects, cluster="firm", absorb=["firm"], weights="u"),
    _design("A random `keep`", _kept, keep="u < 0.8"),
    _design("A random `keep` with clusters and an effect", _drop_outs, cluster="firm", absorb=["firm"], keep="u < 0.8"),
]
