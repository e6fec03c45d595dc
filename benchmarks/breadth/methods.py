"""Each method on 300 rows, with plain errors; and least squares with each of its intervals."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.breadth.design import NORMAL, PLAIN, Data, Design, Result, Section, Z, iv, rng, wald, with_constant
from estimators.numerics.linalg import Array

N = 300
DGP = {
    "n": N,
    "groups": {"firm": 5},
    "draws": {"z": NORMAL | {"size": 4}, "w": NORMAL | {"size": 2}, "v": NORMAL, "e": NORMAL},
    "equations": {"x": "0.4 * sum(z) + v", "y": "x + 0.3 * v + e"},
}
MODEL = {"outcome": "y", "regressors": [1, "x"], "instruments": [1, "z"], "truth": [0, 1], "focus": "x"}
_WITH_CONTROLS = {"outcome": "y", "regressors": ["x"], "controls": [1, "w"], "truth": 1}


def draw() -> Data:
    z, (v, e) = rng.standard_normal((N, 4)), rng.standard_normal((2, N))
    x = 0.4 * z.sum(axis=1) + v
    return {"z": z, "x": x, "y": x + 0.3 * v + e}


def _draw_with_controls() -> Data:
    return draw() | {"w": rng.standard_normal((N, 2))}


def columns(data: Data) -> tuple[Array, Array, Array]:
    return data["y"], with_constant(data["x"]), with_constant(data["z"])


def projected(x: Array, z: Array) -> Array:
    return z @ np.linalg.solve(z.T @ z, z.T @ x)


def _ols(data: Data) -> Result:
    x = with_constant(data["x"])
    return wald(*iv(data["y"], x, x))


def _student(data: Data) -> Result:
    x = with_constant(data["x"])
    return wald(*iv(data["y"], x, x), 1.9679565064968196 * np.sqrt(N / (N - 2)))


def _adjusted(data: Data) -> Result:
    """HC2, with Bell and McCaffrey's degrees of freedom from products of the size of X′X."""
    y, x = data["y"], with_constant(data["x"])
    bread = np.linalg.inv(x.T @ x)
    weights = x @ bread
    leverage, coefficients = (weights * x).sum(axis=1), y @ weights
    squares = weights[:, 1] ** 2 / (1 - leverage)
    middle = (x.T * squares) @ weights
    df = (weights[:, 1] @ weights[:, 1]) ** 2 / (squares**2 @ (1 - 2 * leverage) + (middle * middle.T).sum())
    return wald(coefficients[1], np.sqrt(squares) * (y - x @ coefficients), special.stdtrit(df, 0.975))


def resampled_sums(data: Array, resamples: int) -> Array:
    """The cross-products of the columns in each resample."""
    counts = rng.multinomial(len(data), np.full(len(data), 1 / len(data)), resamples).astype(float)
    return (counts @ (data[:, :, None] * data[:, None]).reshape(len(data), -1)).reshape(resamples, -1, data.shape[1])


def _percentile(data: Data) -> Result:
    sums = resampled_sums(with_constant(data["x"], data["y"]), 200)
    slopes = np.linalg.solve(sums[:, :2, :2], sums[:, :2, 2:])[:, 1, 0]
    return _ols(data)[0], *np.quantile(slopes, [0.025, 0.975])


def _anderson_rubin(data: Data) -> Result:
    """The test on a grid of 201 values."""
    y, x, z = (each - each.mean(axis=0) for each in (data["y"], data["x"], data["z"]))
    slope, grid = _two_stage(data)[0], np.linspace(0, 2, 201)[:, None, None]
    of_y, of_x = z * y[:, None], z * x[:, None]
    mixed, sums = of_y.T @ of_x, of_y.sum(axis=0) - grid * of_x.sum(axis=0)
    omega = of_y.T @ of_y - grid * (mixed + mixed.T) + grid**2 * (of_x.T @ of_x)
    accepted = grid[sums @ np.linalg.solve(omega, sums.mT) < 9.4877]
    return slope, accepted.min(initial=np.inf), accepted.max(initial=-np.inf)


def _series(data: Data) -> Result:
    a, b = data["w"].T
    x = with_constant(data["x"], a, b, a * a, a * b, b * b, a * a * a, a * a * b, a * b * b, b * b * b)
    return wald(*iv(data["y"], x, x))


def _robinson(data: Data) -> Result:
    w = data["w"] / data["w"].std(axis=0)
    kernel = np.exp(((w[:, None, 0] - w[:, 0]) ** 2 + (w[:, None, 1] - w[:, 1]) ** 2) / (-2 * 0.3**2))
    totals = kernel.sum(axis=1)
    x, y = (data[name] - kernel @ data[name] / totals for name in "xy")
    weights = (x - kernel @ (x / totals)) / (x @ x)
    slope = weights @ data["y"]
    return wald(slope, weights * (y - slope * x) / np.sqrt(1 - 1 / totals + 1e-30))


def _quantile(data: Data) -> Result:
    found = QuantReg(data["y"], with_constant(data["x"])).fit()
    return found.params[1], found.params[1] - Z * found.bse[1], found.params[1] + Z * found.bse[1]


def _random_effects(data: Data) -> Result:
    both = np.column_stack([np.ones(N), data["x"], data["y"]])
    means = both.reshape(-1, 5, 3).mean(axis=1)
    spread = np.repeat(means, 5, axis=0)
    x, y = (both - spread)[:, 1:].T
    within = (y @ y - (x @ y) ** 2 / (x @ x)) / (N - N / 5 - 1)
    between = np.linalg.lstsq(means[:, :2], means[:, 2])[1][0] / (N / 5 - 2)
    both -= (1 - np.sqrt(min(within / (5 * between), 1))) * spread
    return wald(*iv(both[:, 2], both[:, :2], both[:, :2]))


def _two_stage(data: Data) -> Result:
    y, x, z = columns(data)
    return wald(*iv(y, x, projected(x, z)))


def _jive(data: Data) -> Result:
    y, x, z = columns(data)
    weights = z @ np.linalg.inv(z.T @ z)
    leverage = (weights * z).sum(axis=1, keepdims=True)
    return wald(*iv(y, x, (weights @ (z.T @ x) - leverage * x) / (1 - leverage)))


def _liml(data: Data) -> Result:
    y, x, z = columns(data)
    both = np.column_stack([y, x[:, 1]])
    left, centred = both - projected(both, z), both - both.mean(axis=0)
    kappa = np.linalg.eigvals(np.linalg.solve(left.T @ left, centred.T @ centred)).min()
    return wald(*iv(y, x, with_constant(x[:, 1] - kappa * left[:, 1])))


def _efficient_instruments(y: Array, x: Array, z: Array, coefficients: Array) -> Array:
    scores = z * (y - x @ coefficients)[:, None]
    return z @ np.linalg.solve(scores.T @ scores, z.T @ x)


def _first_step(y: Array, x: Array, z: Array) -> Array:
    fitted = projected(x, z)
    return np.linalg.solve(fitted.T @ x, fitted.T @ y)


def _gmm(data: Data) -> Result:
    y, x, z = columns(data)
    return wald(*iv(y, x, _efficient_instruments(y, x, z, _first_step(y, x, z))))


def _gmm_with_drop_outs(data: Data) -> Result:
    kept = data["u"] < 0.8
    y, x, z = (each[kept] for each in columns(data))
    starts = np.flatnonzero(np.diff(np.flatnonzero(kept) // 5, prepend=-1))
    sums = np.add.reduceat(z * (y - x @ _first_step(y, x, z))[:, None], starts)
    slope, influence = iv(y, x, z @ np.linalg.solve(sums.T @ sums, z.T @ x))
    return wald(slope, np.add.reduceat(influence, starts))


_DROP_OUTS = Design(
    "`gmm` with clusters and a random `keep`",
    DGP | {"draws": DGP["draws"] | {"u": {"dist": "uniform"}}},
    MODEL | {"cluster": "firm", "keep": "u < 0.8"},
    {"it": {"method": "gmm", **PLAIN}},
    lambda: draw() | {"u": rng.random(N)},
    _gmm_with_drop_outs,
)


#: ρ, ρ′ and −ρ″ of each member of the GEL family.
_GEL: dict[str, Callable[[Array], tuple[Array, Array, Array]]] = {
    "cue": lambda v: (-v - v**2 / 2, -1 - v, np.ones(len(v))),
    "el": lambda v: (np.log(np.maximum(1 - v, 1e-9)), -1 / (1 - v), (1 - v) ** -2.0),
    "et": lambda v: (1 - np.exp(v), -np.exp(v), np.exp(v)),
}


def _gel(method: str, data: Data) -> Result:
    """BFGS from 2SLS with the exact gradient, and Newton's method for the multiplier."""
    y, x, z = columns(data)

    def profile(coefficients: Array) -> tuple[float, Array]:
        scores, multiplier = z * (y - x @ coefficients)[:, None], np.zeros(5)
        for _ in range(20):
            value, slope, curve = _GEL[method](scores @ multiplier)
            step = np.linalg.solve((scores.T * curve) @ scores, slope @ scores)
            if step @ step < 1e-16:
                break
            multiplier += step
        return value.sum(), -(slope * (z @ multiplier)) @ x

    start = _first_step(y, x, z)
    found = start + optimize.minimize(lambda t: _scaled(profile(start + t / 20)), np.zeros(2), jac=True).x / 20
    return wald(found[1], iv(y, x, _efficient_instruments(y, x, z, found))[1])


def _scaled(both: tuple[float, Array]) -> tuple[float, Array]:
    return both[0], both[1] / 20


def _many_iv(data: Data) -> Result:
    y, x, z = (each - each.mean(axis=0) for each in (data["y"], data["x"], data["z"]))
    weights, fitted = z / (x @ z), projected(x, z)
    influence = weights * (y - x * (fitted @ y) / (fitted @ x))[:, None]
    shares = np.linalg.solve(influence.T @ influence, np.ones(4))
    return wald(y @ weights @ shares / shares.sum(), influence @ shares / shares.sum())


def _draw_counts() -> Data:
    x = rng.standard_normal((N, 3))
    return {"x": x, "y": rng.poisson(np.exp(0.5 + 0.2 * x.sum(axis=1)))}


def _poisson(data: Data) -> Result:
    x, coefficients, step = with_constant(data["x"]), np.zeros(4), np.ones(4)
    while step @ step > 1e-16:
        mean = np.exp(x @ coefficients)
        bread = np.linalg.inv((x.T * mean) @ x)
        coefficients += (step := bread @ ((data["y"] - mean) @ x))
    return wald(coefficients[1], (x @ bread[1]) * (data["y"] - mean))


_POISSON = Design(
    "`m_estimator`: Poisson regression",
    {"n": N, "draws": {"x": NORMAL | {"size": 3}, "y": {"dist": "poisson", "mean": "exp(0.5 + 0.2 * sum(x))"}}},
    {
        "coefficients": {"a": {"start": 0}, "b": {"truth": [0.2] * 3, "start": [0] * 3}},
        "equations": {"index": "a + dot(b, x)"},
        "objective": "exp(index) - y * index",
        "focus": "b[0]",
    },
    {"it": {"method": "m_estimator", **PLAIN}},
    _draw_counts,
    _poisson,
)


def _method(name: str, fit: Callable[[Data], Result], compared: int = 3, **options: object) -> Design:
    estimators = {"it": {"method": name, **PLAIN, **options}}
    if name in ("series", "robinson"):
        return Design(f"`{name}`", DGP, _WITH_CONTROLS, estimators, _draw_with_controls, fit, compared)
    peer = {"quantile": "QuantReg loop"}.get(name, "SciPy loop" if name in _GEL else "NumPy loop")
    return Design(f"`{name}`", DGP, MODEL, estimators, draw, fit, compared, peer)


def _interval(name: str, fit: Callable[[Data], Result], options: Section, compared: int = 3) -> Design:
    estimators = {"it": {"method": "ols", "interval": name} | options}
    return Design(f"`interval: {name}`", DGP, MODEL, estimators, draw, fit, compared)


DESIGNS = [
    _method("ols", _ols),
    _method("series", _series),
    _method("robinson", _robinson, bandwidth=0.3),
    _method("quantile", _quantile, 1),
    _method("random_effects", _random_effects, group="firm"),
    _method("2sls", _two_stage),
    _method("series_iv", _two_stage),
    _method("jive", _jive),
    _method("liml", _liml, 1),
    _method("gmm", _gmm),
    _DROP_OUTS,
    *(_method(name, partial(_gel, name), 1) for name in _GEL),
    _method("many_iv", _many_iv),
    _POISSON,
    _interval("adjusted", _adjusted, {}),
    _interval("t", _student, {"errors": "hc1"}),
    _interval("bootstrap", _percentile, {}, 1),
    _interval("anderson_rubin", _anderson_rubin, {"method": "2sls", "errors": "hc0"}, 1),
]
