"""Whether a model's clusters are the units of a panel, so that its rows' neighbours in time are known."""

from collections.abc import Sequence

import numpy as np

from dgp.design import Design
from dgp.expressions import SAMPLE
from dgp.functions import FUNCTIONS
from dgp.graph import Node, walk
from dgp.missing import UNPADDED_LAG
from estimators.failures import Unavailable
from estimators.models.dependence import Clusters, codes_of, is_nested
from estimators.models.rows import Rows
from sims.errors import argument

_NEEDS = "`first_step: differenced` needs"


def check_panel(rows: Rows, terms: Sequence[tuple[str, Node]], design: Design, on_data: bool) -> None:
    """Refuse unless each cluster is one series. Data without times are in order only if the model's lags rely on that."""
    if not isinstance(clusters := rows.dependence, Clusters):
        raise Unavailable(f"{_NEEDS} the panel's units as clusters; cluster by them, or use `first_step: 2sls`")
    lags = [node for node in walk(node for _, node in terms) if node.function in (FUNCTIONS["lag"], UNPADDED_LAG)]
    if on_data and design.periods is None and not lags:
        raise Unavailable(f"{_NEEDS} to know which rows are neighbouring periods; give {argument('time')}")
    groups = {design.scope[SAMPLE], *(lag.arguments[-1] for lag in lags)}
    units = [codes_of(rows.take(design.columns[group])[0, 0]) for group in groups]
    places = np.column_stack([clusters.codes, np.asarray(clusters.periods)])
    if len(np.unique(places, axis=0)) < rows.n or not all(is_nested(clusters.codes, each) for each in units):
        raise Unavailable(
            f"{_NEEDS} each cluster to be one unit of the panel, with one row a period; cluster by the unit, or use "
            "`first_step: 2sls`"
        )
