"""The row of sums that a spreadsheet puts below its data."""

import re

import numpy as np
import pandas as pd

_LABEL = re.compile(r"(?i)((grand )?totals?|sum|mean|average):?")
#: A total may be that of unrounded values.
_TOLERANCE = 1e-3
#: Among fewer values, one is the sum of the others by chance too often.
_FEWEST = 6


def row_of_totals(cells: pd.DataFrame, values: pd.DataFrame) -> int | None:
    """The label of a row that is the sum of the others, or a subtotal, in two columns of `values`, or None.

    For the first and the last row, one column in which it stands out will do, and for the last a word in its `cells`.
    """
    for _, column in cells.items():
        if _LABEL.fullmatch(str(column.iloc[-1]).strip()) and (column == column.iloc[-1]).sum() == 1:
            return int(values.index[-1])
    votes = np.zeros(len(values), dtype=int)
    for _, column in values.select_dtypes(float).items():
        x = np.nan_to_num(column.to_numpy(), posinf=0, neginf=0)
        # The column adds up to twice its total, or three times if it has subtotals too.
        for total in (x.sum() / 2, x.sum() / 3) if np.count_nonzero(x) >= _FEWEST else ():
            for row in np.flatnonzero(np.abs(x - total) < _TOLERANCE * abs(total)):
                votes[row] += 1 + (row in (0, len(x) - 1) and (2 * np.abs(x) > abs(total)).sum() == 1)
        # Subtotals alone: the first is the sum of the rows above it, and the last row that of some rows before it.
        if len(x) > _FEWEST and (np.abs(np.cumsum(x[-2::-1])[1:] - x[-1]) < _TOLERANCE * abs(x[-1])).any():
            is_sum = np.abs(np.cumsum(x) - 2 * x) < _TOLERANCE * np.abs(x)
            votes[:-1] += (is_sum & (np.cumsum(x != 0) > 3))[:-1]
    return int(values.index[votes.argmax()]) if votes.max() > 1 else None
