"""Random variables as expressions of standard draws, so that every cell can share the same draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from dgp import quantiles
from dgp.bases import Array
from dgp.errors import DesignError, suggest
from dgp.expressions import element, parse
from dgp.functions import FUNCTIONS, OPERATORS, checked_size, describe, elementwise
from dgp.graph import Node, call, literal, placeholder


@dataclass(frozen=True)
class Distribution:
    """A family of distributions.

    `formula` maps the `standard` draw s to the variable; `valid` is a condition on the arguments, with its words.
    """

    standard: str
    formula: str
    defaults: Mapping[str, float | None]
    valid: tuple[str, str]


DISTRIBUTIONS = {
    "normal": Distribution("standard_normal", "mean + sd * s", {"mean": 0, "sd": 1}, ("sd >= 0", "`sd` is negative")),
    "t": Distribution(
        "random", "mean + scale * s", {"df": None, "mean": 0, "scale": 1},
        ("df > 0 and scale > 0", "`df` or `scale` is not positive"),
    ),
    "uniform": Distribution(
        "random", "low + (high - low) * s", {"low": 0, "high": 1}, ("high >= low", "`high` is below `low`")
    ),
    "exponential": Distribution(
        "standard_exponential", "scale * s", {"scale": 1}, ("scale > 0", "`scale` is not positive")
    ),
    "chi2": Distribution("random", "s", {"df": None}, ("df > 0", "`df` is not positive")),
    "lognormal": Distribution(
        "standard_normal", "exp(mean + sd * s)", {"mean": 0, "sd": 1}, ("sd >= 0", "`sd` is negative")
    ),
    "bernoulli": Distribution("random", "s < p", {"p": 0.5}, ("0 <= p <= 1", "`p` lies outside [0, 1]")),
    "poisson": Distribution("random", "s", {"mean": None}, ("mean >= 0", "`mean` is negative")),
    "binomial": Distribution(
        "random", "s", {"trials": None, "p": 0.5},
        ("0 <= p <= 1 and trials >= 0 and trials % 1 == 0", "`p` lies outside [0, 1], or `trials` is not a count"),
    ),
    "gamma": Distribution(
        "random", "scale * s", {"shape": None, "scale": 1},
        ("shape > 0 and scale > 0", "`shape` or `scale` is not positive"),
    ),
    "beta": Distribution("random", "s", {"a": None, "b": None}, ("a > 0 and b > 0", "`a` or `b` is not positive")),
    "logistic": Distribution(
        "logistic", "mean + scale * s", {"mean": 0, "scale": 1}, ("scale > 0", "`scale` is not positive")
    ),
}  # fmt: skip

#: These arguments change a draw's shape, so it goes through the quantile function of a shared uniform draw.
_QUANTILES: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "t": (special.stdtrit, ("df",)),
    "chi2": (special.chdtri, ("df",)),
    "poisson": (quantiles.poisson, ("mean",)),
    "binomial": (quantiles.binomial, ("trials", "p")),
    "gamma": (special.gammaincinv, ("shape",)),
    "beta": (special.betaincinv, ("a", "b")),
}

_ONLY_IF = elementwise(lambda holds, value: np.where(holds == 1, value, np.nan), 2)


def only_if(condition: Node, node: Node) -> Node:
    """The node, and NaN where the condition fails."""
    return call(_ONLY_IF, [condition, node])


@dataclass(frozen=True)
class Draw:
    """One independent block. `conditions` pair a node that must be true with what is wrong when it is not."""

    key: str
    method: str
    standard: Node
    variables: dict[str, Node]
    conditions: list[tuple[Node, str]]
    #: The group of each row, when a group has one value; and whether every replication has the same values.
    per: Array | None = None
    fixed: bool = False

    def take(self, generator: np.random.Generator, replications: int, n: int) -> Array:
        """The stream's next standard draws (1, replications, ..., n).

        Replications are outermost, so a longer run extends a shorter one.
        """
        draw: Callable[..., Array] = getattr(generator, self.method)
        if self.per is None:
            return draw(size=(1, replications, *self.standard.shape, n))
        return draw(size=(1, replications, *self.standard.shape, int(self.per.max()) + 1)).take(self.per, axis=-1)


def _with_defaults(dist: str, arguments: Mapping[str, Node]) -> dict[str, Node]:
    if dist not in DISTRIBUTIONS:
        raise DesignError(f"unknown distribution `{dist}`. {suggest(dist, DISTRIBUTIONS)}")
    distribution = DISTRIBUTIONS[dist]
    known = [*distribution.defaults, "size", *(["cov"] if "sd" in distribution.defaults else [])]
    for name in arguments:
        if name not in known:
            raise DesignError(f"a {dist} draw has no argument `{name}`. {suggest(name, known)}")
    if "cov" in arguments and "sd" in arguments:
        raise DesignError("give either `sd` or `cov`, not both")
    scope = {name: literal(default) for name, default in distribution.defaults.items() if default is not None}
    scope.update(arguments)
    if missing := [name for name in distribution.defaults if name not in scope]:
        raise DesignError(f"a {dist} draw needs `{missing[0]}`")
    return scope


def build_draw(names: list[str], dist: str, arguments: Mapping[str, Node]) -> Draw:
    """The block that gives `names` the distribution `dist`. Several names are the components of one vector."""
    scope, distribution = _with_defaults(dist, arguments), DISTRIBUTIONS[dist]
    draw = standard = placeholder(_shape(names, arguments), random=True)
    valid = parse(distribution.valid[0], scope)
    conditions = [(valid, distribution.valid[1])]
    if valid.random:
        # A random argument outside its range spoils the sample, which then fails.
        draw = only_if(valid, standard)
    if dist in _QUANTILES:
        quantile, shaping = _QUANTILES[dist]
        if not valid.random:
            quantile = partial(quantiles.interpolated, quantile)
        draw = call(elementwise(quantile, len(shaping) + 1), [*(scope[name] for name in shaping), draw])
    if cov := arguments.get("cov"):
        factor = call(FUNCTIONS["cholesky"], [cov])
        conditions.append((parse("factor == factor", {"factor": factor}), "`cov` is not symmetric positive definite"))
        draw = call(OPERATORS["MatMult"], [factor, standard])

    def variable(values: Mapping[str, Node]) -> Node:
        plain = dist == "normal" and not {"mean", "sd"} & set(arguments)
        return values["s"] if plain else parse(distribution.formula, values)

    variables = {}
    for i, name in enumerate(names):
        values = {**scope, "s": draw}
        if len(names) > 1:
            values = {key: _component(node, i) for key, node in values.items() if key != "cov"}
            values["s"] = _leading_row(cov, standard, i) if cov and _written_out(cov) else values["s"]
        variables[name] = variable(values)
    return Draw(",".join(names), distribution.standard, standard, variables, conditions)


def _shape(names: list[str], arguments: Mapping[str, Node]) -> tuple[int, ...]:
    sizes = {f"{len(names)} names": len(names)} if len(names) > 1 else {}
    for name, node in arguments.items():
        if name == "size":
            sizes[f"`size` {node.whole_number('`size`')}"] = checked_size(node.whole_number("`size`"))
        elif (len(node.shape) == 2) != (name == "cov"):
            wanted = "a square matrix" if name == "cov" else "a scalar or a vector"
            raise DesignError(f"`{name}` must be {wanted}, not {describe(node.shape)}")
        elif node.shape:
            sizes[f"`{name}` with {node.shape[0]} rows"] = node.shape[0]
    if len(set(sizes.values())) > 1:
        raise DesignError(f"the sizes disagree: {', '.join(sizes)}; make them equal")
    return tuple(set(sizes.values()))


def _is_list(node: Node) -> bool:
    return node.function is OPERATORS["List"]


def _written_out(matrix: Node) -> bool:
    return _is_list(matrix) and all(_is_list(row) for row in matrix.arguments)


def _component(node: Node, i: int) -> Node:
    if _is_list(node):
        return node.arguments[i]
    return element(node, i) if node.shape else node


def _leading_row(cov: Node, standard: Node, i: int) -> Node:
    """Component i from the leading block of `cov` alone, so that it does not seem to depend on the other entries."""
    rows = [call(OPERATORS["List"], row.arguments[: i + 1]) for row in cov.arguments[: i + 1]]
    factor = call(FUNCTIONS["cholesky"], [call(OPERATORS["List"], rows)])
    return call(OPERATORS["MatMult"], [element(factor, i), element(standard, slice(i + 1))])
