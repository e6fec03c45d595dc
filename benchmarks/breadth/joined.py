"""2SLS averaged with OLS, under each covariance and each interval; and choices among many candidates."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy import optimize, special

from benchmarks.breadth.design import NORMAL, PLAIN, Data, Design, Result, Section, Z, iv, rng, with_constant
from benchmarks.breadth.methods import DGP, MODEL, columns, draw, projected, resampled_sums
from estimators.numerics.linalg import Array

#: The robust and the efficient estimate, and their joint covariance.
Pair = tuple[float, float, Array]
_NODES, _MASSES = special.roots_hermitenorm(101)


def _by_influence(data: Data) -> Pair:
    y, x, z = columns(data)
    (robust, first), (efficient, second) = iv(y, x, projected(x, z)), iv(y, x, x)
    both = np.array([first, second])
    return robust, efficient, both @ both.T


def _at_robust_residuals(data: Data, is_efficient: bool = False) -> Pair:
    y, x, z = columns(data)
    fitted = projected(x, z)
    weights = np.array([(each @ np.linalg.inv(each.T @ x)).T for each in (fitted, x)])
    coefficients = weights @ y
    residuals = (y - x @ coefficients[0])[:, None]
    both = weights[:, 1] * residuals.T
    cov = both @ both.T
    if is_efficient:
        every = np.column_stack([z, x[:, 1]])
        omega, slopes = len(y) * np.cov((every * residuals).T, ddof=0), every.T @ x
        first, second = (np.linalg.inv(slopes[:m].T @ np.linalg.solve(omega[:m, :m], slopes[:m]))[1, 1] for m in (5, 6))
        cov = np.array([[first, second], [second, second]])
    return coefficients[0, 1], coefficients[1, 1], cov


def _by_bootstrap(data: Data) -> Pair:
    y, x, z = columns(data)
    sums, own = resampled_sums(np.column_stack([z, data["x"], y]), 200), [0, 5]
    first = np.linalg.solve(sums[:, :5, :5], sums[:, :5, own]).mT
    robust = np.linalg.solve(first @ sums[:, :5, own], first @ sums[:, :5, 6:])
    efficient = np.linalg.solve(sums[:, own][:, :, own], sums[:, own, 6:])
    return iv(y, x, projected(x, z))[0], iv(y, x, x)[0], np.cov(robust[:, 1, 0], efficient[:, 1, 0])


class _Average:
    """The rule `general` on a pair, with each interval."""

    def __init__(self, pair: Pair) -> None:
        self.robust, efficient, self.cov = pair
        self.gap, self.error = efficient - self.robust, np.sqrt(self.cov[0, 0])
        self.gain = self.cov[0, 0] - self.cov[0, 1]
        self.noise = self.gain + self.cov[1, 1] - self.cov[0, 1]
        self.estimate = self.robust + self.move(self.gap)

    def move(self, gap: Array) -> Array:
        return np.minimum(max(self.gain, 0) / (self.noise + gap**2), 1) * gap

    def naive(self) -> Result:
        weight = (self.estimate - self.robust) / self.gap
        half = Z * np.sqrt(self.cov[0, 0] - 2 * weight * self.gain + weight**2 * self.noise)
        return self.estimate, self.estimate - half, self.estimate + half

    def tail_split(self) -> Result:
        correlation = self.gain / np.sqrt(self.noise) / self.error
        share, t = (2 - abs(correlation)) / 4, self.gap / np.sqrt(self.noise) / correlation
        near, far = -special.ndtri(0.05 * (1 - share)), -special.ndtri(0.05 * share)
        ends = (self.robust + sign * self.error * min(max(sign * t, near), far) for sign in (-1, 1))
        return self.estimate, *ends

    def conservative(self) -> Result:
        """The union of the intervals over a region for the bias, on a grid of it."""
        biases = self.gap + 2.2414 * np.sqrt(self.noise) * np.linspace(-1, 1, 21)
        _, low, high = self.naive()
        moves = biases * (self.estimate - self.robust) / self.gap
        return self.estimate, low - moves.max(), high - moves.min()

    def _errors(self, biases: Array, draws: Array) -> Array:
        return -self.gain / np.sqrt(self.noise) * draws + self.move(biases[:, None] + np.sqrt(self.noise) * draws)

    def two_step(self) -> Result:
        biases = self.gap + 2.2414 * np.sqrt(self.noise) * np.linspace(-1, 1, 24)
        draws, rest = rng.standard_normal((2, 10_000))
        errors = self._errors(biases, draws) + np.sqrt(self.cov[0, 0] - self.gain**2 / self.noise) * rest
        low, high = np.quantile(errors, [0.0125, 0.9875], axis=1)
        return self.estimate, self.estimate - high.max(), self.estimate - low.min()

    def fixed_length(self) -> Result:
        errors = self._errors(np.sqrt(self.noise) * np.linspace(0, 9, 46), _NODES)
        rest = np.sqrt(self.cov[0, 0] - self.gain**2 / self.noise)

        def shortfall(half: float) -> float:
            covered = special.ndtr((half - errors) / rest) - special.ndtr((-half - errors) / rest)
            return (covered @ _MASSES).min() / _MASSES.sum() - 0.95

        half = optimize.brentq(shortfall, 0, 10 * self.error, rtol=1e-4)
        return self.estimate, self.estimate - half, self.estimate + half

    def bounded_bias(self) -> Result:
        weights = np.linspace(0, self.gain / self.noise, 101)
        errors = np.sqrt(self.cov[0, 0] - 2 * weights * self.gain + weights**2 * self.noise)
        halves = errors * np.sqrt(special.chndtrix(0.95, 1, (0.05 * weights / errors) ** 2))
        estimate = self.robust + weights[halves.argmin()] * self.gap
        return estimate, estimate - halves.min(), estimate + halves.min()

    def fmsc(self) -> Result:
        _, *ends = self.tail_split()
        return self.robust + self.gap * (self.gap**2 < 2 * self.gain), *ends


def _pair(task: str, pair: Callable[[Data], Pair], interval: str, compared: int, **options: object) -> Design:
    joined: Section = {"method": "average", "among": ["iv", "ols"], "rule": "general", "covariance": "influence"}
    estimators = {
        "iv": {"method": "2sls", **PLAIN},
        "ols": {"method": "2sls", "use_suspect": True, **PLAIN},
        "it": joined | ({} if interval == "fmsc" else {"interval": interval}) | options,
    }
    model = MODEL | {"suspect": ["x"]}
    return Design(task, DGP, model, estimators, draw, lambda data: getattr(_Average(pair(data)), interval)(), compared)


_CONTROLS = 10
_SUBSETS = np.array([(1, 1, *each) for each in product((1, 0), repeat=_CONTROLS)], dtype=float)


def _draw_controls() -> Data:
    w = rng.standard_normal((100, _CONTROLS))
    x = 0.3 * w.sum(axis=1) + rng.standard_normal(100)
    return {"w": w, "x": x, "y": x + 0.1 * w.sum(axis=1) + rng.standard_normal(100)}


def _all_subsets(data: Data) -> tuple[Array, Array, Array, Array]:
    """y, x, and each subset's inverse of X′X and coefficients, with zeros for what it leaves out."""
    y, x, both = data["y"], with_constant(data["x"], data["w"]), _SUBSETS[:, :, None] * _SUBSETS[:, None]
    inverses = np.linalg.inv((x.T @ x) * both + np.eye(x.shape[1]) * (1 - both)) * both
    return y, x, inverses, inverses @ (y @ x)


def _aic(data: Data) -> Result:
    y, x, _, coefficients = _all_subsets(data)
    scores = 100 * np.log(y @ y - coefficients @ (y @ x)) + 2 * _SUBSETS.sum(axis=1)
    return coefficients[scores.argmin(), 1], 0, 0


def _fmsc(data: Data) -> Result:
    y, x, inverses, coefficients = _all_subsets(data)
    influence = (inverses[:, 1] @ x.T) * (y - coefficients @ x.T)
    gaps, noise = coefficients[:, 1] - coefficients[0, 1], influence - influence[0]
    return coefficients[(gaps**2 + (influence**2).sum(axis=1) - (noise**2).sum(axis=1)).argmin(), 1], 0, 0


def _mallows(data: Data) -> Result:
    """The penalty is linear in the weights, so one more row of a non-negative least-squares problem holds it."""
    y, x, _, coefficients = _all_subsets(data)
    root, best = np.linalg.cholesky(x.T @ x).T, coefficients[0]
    variance, terms = (y @ y - best @ (y @ x)) / 88, _SUBSETS.sum(axis=1)
    rows = np.vstack([root @ (coefficients - best).T, 1e-3 * variance * terms + 1e3, np.full(len(terms), 1e5)])
    weights = optimize.nnls(rows, np.concatenate([np.zeros(12), [0, 1e5]]))[0]
    return weights @ coefficients[:, 1] / weights.sum(), 0, 0


def _many(method: str, rule: str, fit: Callable[[Data], Result]) -> Design:
    draws = {"w": NORMAL | {"size": _CONTROLS}, "v": NORMAL, "e": NORMAL}
    dgp = {"n": 100, "draws": draws, "equations": {"x": "0.3 * sum(w) + v", "y": "x + 0.1 * sum(w) + e"}}
    model = {"outcome": "y", "regressors": ["x"], "controls": [1, "w"], "truth": 1}
    chosen = {"method": method, "rule": rule, "base": "long", "among": "subsets", "optional": ["w"]}
    estimators = {"long": {"method": "ols", **PLAIN}, "it": chosen}
    return Design(f"`{rule}` among 1,024 subsets", dgp, model, estimators, _draw_controls, fit, 1, measures=("mse",))


_COVARIANCES = {
    "influence": (_by_influence, 3),
    "robust_residuals": (_at_robust_residuals, 1),
    "efficient": (partial(_at_robust_residuals, is_efficient=True), 1),
    "bootstrap": (_by_bootstrap, 0),
}
DESIGNS = [
    *(
        _pair(f"`covariance: {name}`", pair, "tail_split", compared, covariance=name)
        for name, (pair, compared) in _COVARIANCES.items()
    ),
    _pair("`interval: naive`", _by_influence, "naive", 3),
    *(_pair(f"`interval: {name}`", _by_influence, name, 1) for name in ("conservative", "two_step", "fixed_length")),
    _pair("`bounded_bias`", _by_influence, "bounded_bias", 0, rule="bounded_bias", max_bias=0.05),
    _pair("`select` by `fmsc`", _by_influence, "fmsc", 3, method="select", rule="fmsc"),
    _many("select", "aic", _aic),
    _many("select", "fmsc", _fmsc),
    _many("average", "mallows", _mallows),
]
