"""Leaves out the columns that are combinations of others, and says so. One that is needed is refused."""

from collections.abc import Collection, Iterator, Sequence

from dgp.errors import DesignError
from sims.applied.fitting.matrix import ModelMatrix
from sims.estimation.models.linear import LinearColumns
from sims.estimation.models.terms import Column
from sims.text import some_of


def with_independent_regressors(
    matrix: ModelMatrix, columns: LinearColumns, needed: Collection[Column], notes: list[str]
) -> LinearColumns:
    """The columns without collinear regressors. The `needed` must stay; of the rest, effects and then controls stay first."""
    free = [column for column in columns.controls + columns.regressors if column not in needed]
    free.sort(key=lambda column: not matrix.origin(column).is_effect)
    dependent = matrix.dependent([*free, *(column for column in columns.x if column in needed)])
    reasons: dict[str, list[str]] = {}
    for column, combined in dependent.items():
        why = matrix.in_words(column, combined)
        if column in needed:
            raise DesignError(
                f"the coefficient on `{column.name}` cannot be estimated, because {why}; remove it or those, or centre huge values",
                ("model", "regressors"),
            )
        reasons.setdefault(why, []).append(f"`{column.name}`")
    notes += [f"Left out as collinear: {some_of(names)}; {why}." for why, names in reasons.items()]
    kept = columns.without(dependent)
    if not kept.regressors:
        raise DesignError(f"no regressor is left: {next(iter(reasons))}; add one that varies", ("model", "regressors"))
    if matrix.dependent([matrix.outcome], kept.x) or matrix.rows.residual_df(len(kept.x)) < 1:
        raise DesignError(
            "the regressors fit the outcome exactly; check that it is not among them and that there are enough rows",
            ("model", "regressors"),
        )
    return kept


def with_independent_instruments(matrix: ModelMatrix, columns: LinearColumns, notes: list[str]) -> LinearColumns:
    """The columns without redundant instruments. Exogenous regressors stay, and each block faces the valid ones alone."""
    exogenous = [columns.x[place] for place in columns.exogenous]
    redundant = list(matrix.dependent([each for each in columns.instruments if each not in exogenous], exogenous))
    valid = [column for column in columns.instruments if column not in redundant]
    blocks = {}
    for name, block in columns.suspects.items():
        dependent = matrix.dependent(block, valid)
        blocks[name] = [column for column in block if column not in dependent]
        redundant += dependent
    if redundant:
        notes.append(f"Left out as combinations of other instruments: {some_of([each.name for each in redundant])}.")
    return LinearColumns(columns.regressors, columns.controls, valid, blocks)


def check_suspects(matrix: ModelMatrix, columns: LinearColumns, blocks: Sequence[str]) -> None:
    """Refuse the blocks of one estimator if one of them adds nothing, or repeats another."""
    for name in blocks:
        if not columns.suspects[name]:
            raise DesignError(
                f"the suspect block `{name}` adds nothing to the valid instruments; remove it", ("model", "suspect")
            )
    together = [column for name in blocks for column in columns.suspects[name]]
    if len(blocks) > 1 and (repeated := list(matrix.dependent(together, columns.instruments))):
        raise DesignError(
            f"the suspect `{repeated[0].name}` repeats what earlier blocks hold; keep it in one block",
            ("model", "suspect"),
        )


def treated_as_exogenous(matrix: ModelMatrix, columns: LinearColumns) -> Iterator[str]:
    """Notes on terms that hold an endogenous variable but are not instrumented."""
    alone = [origin for origin in map(matrix.origin, columns.endogenous) if len(origin.variables) == 1]
    for column in columns.instruments:
        origin = matrix.origin(column)
        if held := [each.term for each in alone if each.variables <= origin.variables]:
            role, remedy = "a valid instrument", "If it is in doubt, make it a suspect."
            if column in columns.x:
                role, remedy = "exogenous", "If it is not, instrument it too."
            yield f"`{origin.term}` was taken to be {role}, although it holds the endogenous `{held[0]}`. {remedy}"
