"""The rows of a simulated sample: how many there are, and their groups."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from dgp.design import Design, split_names
from dgp.errors import DesignError, at
from dgp.expressions import SAMPLE
from dgp.graph import Node, literal
from dgp.scope import Definition

MOST_ROWS = 10**8
#: Numbers that one sample may hold while it is made and fitted.
MOST_IN_A_SAMPLE = 400_000_000


def _size(design: Design, source: object) -> dict[str, Node]:
    n = design.expression(source).whole_number("the sample size")
    if not 2 <= n <= MOST_ROWS:
        raise DesignError(f"the sample size must lie between 2 and 10^8, not {n}")
    return {"n": literal(n)}


def check_sample_size(n: int, width: int) -> None:
    """Refuse n rows of so many numbers each, if they would take too much memory."""
    if n * width > MOST_IN_A_SAMPLE:
        raise DesignError(f"one sample would hold over {MOST_IN_A_SAMPLE:,} numbers; lower n or the sizes")


def _whole_sample(design: Design, least_width: int) -> dict[str, Node]:
    check_sample_size(n := design.scope["n"].whole_number("n"), least_width)
    return {SAMPLE: design.column(np.zeros(n))}


def _group(design: Design, name: str, source: object) -> dict[str, Node]:
    sizes, n = design.expression(source).fixed("the size of a group"), design.n
    if sizes.ndim > 1 or (sizes < 1).any() or (sizes % 1).any():
        raise DesignError("the size of a group must be a positive whole number, or a vector of them")
    if sizes.ndim == 0 and n % sizes:
        raise DesignError(
            f"groups of {sizes:g} do not divide n = {n}; change one, or list the sizes in a vector that sums to n"
        )
    if sizes.ndim == 1 and sizes.sum() != n:
        raise DesignError(f"the groups' sizes sum to {sizes.sum():g}, not to n = {n}; change one")
    return {
        name: design.column(
            np.repeat(np.arange(len(sizes)), sizes.astype(int)) if sizes.ndim else np.arange(n) // sizes
        )
    }


def row_definitions(design: Design, n: object, groups: Mapping[str, object], draws: int) -> Iterator[Definition]:
    """The definitions of the sample size, of the whole sample as one group, and of each group.

    `n` is None when it is an axis. With the number of `draws`, too large a sample is refused before any of it is made.
    """
    if n is not None:
        yield Definition(["n"], ("dgp", "n"), partial(_size, design, n))
    # Each group has labels and codes, and a model has at least an outcome, a regressor and residuals.
    least_width = 2 * len(groups) + draws + 3
    yield Definition([SAMPLE], ("grid" if n is None else "dgp", "n"), partial(_whole_sample, design, least_width))
    for name, source in groups.items():
        with at("dgp", "groups", name):
            if len(split_names(name)) > 1:
                raise DesignError("a group has one name; define these one by one")
        yield Definition([name], ("dgp", "groups", name), partial(_group, design, name, source))
