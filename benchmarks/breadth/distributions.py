"""Least squares on five regressors from each distribution, with n = 500."""

from collections.abc import Callable

from benchmarks.breadth.design import NORMAL, PLAIN, Data, Design, Result, Section, iv, rng, wald, with_constant
from estimators.numerics.linalg import Array

_SHAPE = 500, 5
_DRAWS: dict[str, tuple[Section, Callable[[], Array]]] = {
    "normal": ({}, lambda: rng.standard_normal(_SHAPE)),
    "lognormal": ({}, lambda: rng.lognormal(size=_SHAPE)),
    "uniform": ({}, lambda: rng.random(_SHAPE)),
    "exponential": ({}, lambda: rng.standard_exponential(_SHAPE)),
    "logistic": ({}, lambda: rng.logistic(size=_SHAPE)),
    "t": ({"df": 5}, lambda: rng.standard_t(5, _SHAPE)),
    "chi2": ({"df": 3}, lambda: rng.chisquare(3, _SHAPE)),
    "gamma": ({"shape": 2}, lambda: rng.standard_gamma(2, _SHAPE)),
    "beta": ({"a": 2, "b": 5}, lambda: rng.beta(2, 5, _SHAPE)),
    "bernoulli": ({"p": 0.3}, lambda: 1.0 * (rng.random(_SHAPE) < 0.3)),
    "binomial": ({"trials": 10, "p": 0.3}, lambda: 1.0 * rng.binomial(10, 0.3, _SHAPE)),
    "poisson": ({"mean": 4}, lambda: 1.0 * rng.poisson(4, _SHAPE)),
}


def _fit(data: Data) -> Result:
    x = with_constant(data["x"])
    return wald(*iv(data["y"], x, x))


def _design(name: str, arguments: Section, regressors: Callable[[], Array]) -> Design:
    def draw() -> Data:
        x = regressors()
        return {"x": x, "y": x.sum(axis=1) + rng.standard_normal(500)}

    draws = {"x": {"dist": name, "size": 5, **arguments}, "e": NORMAL}
    dgp = {"n": 500, "draws": draws, "equations": {"y": "sum(x) + e"}}
    model = {"outcome": "y", "regressors": [1, "x"], "truth": [0, 1, 1, 1, 1, 1], "focus": "x[0]"}
    return Design(f"`dist: {name}`", dgp, model, {"it": {"method": "ols", **PLAIN}}, draw, _fit)


DESIGNS = [_design(name, *each) for name, each in _DRAWS.items()]
