"""The rows in which a model's lags and leads reach no other row, or one that they should not."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from dgp.errors import DesignError
from dgp.expressions import SAMPLE
from dgp.functions import FUNCTIONS
from dgp.graph import Node, walk
from dgp.missing import UNPADDED_LAG, missing_rows, unreached_rows, without_padding
from estimators.numerics.linalg import Array
from sims.estimation.models.model import Model


def rows_unreached_by_lags(model: Model) -> Array:
    """The rows (n,) that the model would keep, but in which a lag of its own reaches no row."""
    roots = [*(node for _, node in model.terms), *model.row_rule.drawn]
    return np.asarray(unreached_rows(roots, model.design.columns) & model.row_rule.kept)


def refuse_lags_across_groups(model: Model) -> None:
    """In a study, a model that clusters by a group of rows, or absorbs it, is a panel of those groups."""
    scope, nodes = model.design.scope, walk(node for _, node in model.terms)
    if not any(node.function is UNPADDED_LAG and node.arguments[-1] is scope[SAMPLE] for node in nodes):
        return
    for name in (model.section.cluster, *model.section.absorb):
        if name and name in scope and scope[name].is_group:
            raise DesignError(
                f"a lag of the model would run from one `{name}` into the next; write lag(x, 1, {name}). For one "
                "series, define the lag under `dgp`",
                model.setting.place,
            )


def padded_rows(model: Model, given: Callable[[], Mapping[Node, Array]]) -> int:
    """How many used rows are reached by the 0 that a lead under `dgp` gives beyond the last row."""
    nodes = [node for _, node in model.terms]
    leads = {node for node in walk(nodes) if node.function is FUNCTIONS["lag"] and node.options[0] < 0}
    if not leads:
        return 0
    values, unpadded = given(), [without_padding(node, leads.__contains__) for node in nodes]
    before, after = (reduce(np.logical_or, missing_rows(each, values))[0, 0] for each in (nodes, unpadded))
    drawn = model.row_rule.drawn_rows(values)
    return int((after & ~before & model.row_rule.used & (True if drawn is None else drawn[0, 0])).sum())
