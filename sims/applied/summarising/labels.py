"""Printed names for the components of a coefficient that multiplies named columns: b[educ] for b[0]."""

import ast
from collections.abc import Iterator, Mapping
from typing import cast

from dgp.syntax import syntax_tree
from sims.applied.fitting.fitted import Fitted
from sims.estimation.models.coefficients import Coefficient
from sims.estimation.models.linear import LinearModel
from sims.estimation.models.model import Model
from sims.estimation.models.nonlinear import NonlinearModel


def _tree(source: object) -> ast.expr:
    """The syntax tree of an expression, a number, or a list or mapping of them."""
    if isinstance(source, dict):
        source = list(source.values())
    if isinstance(source, list):
        return ast.List([_tree(item) for item in source if item is not None])
    return syntax_tree(str(source))


def _is_name(tree: ast.AST, name: str) -> bool:
    return isinstance(tree, ast.Name) and tree.id == name


def _multiplied(whole: ast.expr, name: str) -> list[ast.expr]:
    """The other side of each inner product with this coefficient; or nothing, if it is used in any other way too."""
    others = []
    for part in ast.walk(whole):
        match part:
            case ast.Call(func=ast.Name(id="dot"), args=[left, right]) | ast.BinOp(left, ast.MatMult(), right):
                others += [other for side, other in ((left, right), (right, left)) if _is_name(side, name)]
    return others if len(others) == sum(_is_name(part, name) for part in ast.walk(whole)) else []


def _parts(tree: ast.expr, equations: Mapping[str, ast.expr], model: Model) -> Iterator[str]:
    """The names of what a vector is joined from. Each stands for one component or more."""
    match tree:
        case ast.Name(id=name) if name in equations and list(_parts(equations[name], equations, model))[1:]:
            yield from _parts(equations[name], equations, model)
        case ast.Name(id=name) if name not in equations and name in model.design.scope:
            node = model.design.scope[name]
            yield from [f"{name}[{i}]" for i in range(node.size)] if len(node.shape) == 1 else [name]
        case ast.Call(func=ast.Name(id="concat"), args=items):
            yield from (part for item in items for part in _parts(item, equations, model))
        case ast.List(elts=items):
            yield from map(_text, items)
        case _:
            yield _text(tree)


def _text(tree: ast.expr) -> str:
    """A column's label. A bare number gets parentheses, since in brackets it would read as an index."""
    text = ast.unparse(tree)
    if isinstance(tree, ast.Constant) and tree.value == 1:
        return "const"
    return f"({text})" if text.lstrip("-").isdigit() else text


def _columns_of(coefficient: Coefficient, model: NonlinearModel) -> list[str] | None:
    """The column of each of a coefficient's components, if it multiplies the same ones wherever it stands."""
    section = model.section
    equations = {name: _tree(source) for name, source in section.equations.items() if source is not None}
    whole = ast.List([*equations.values(), _tree([section.moments, section.suspect, section.objective])])
    found = {tuple(_parts(other, equations, model)) for other in _multiplied(whole, coefficient.name)}
    if len(found) != 1:
        return None
    [columns] = found
    only_counted = all(column.endswith(f"[{i}]") for i, column in enumerate(columns))
    return list(columns) if len(set(columns)) == len(columns) == coefficient.leaf.size and not only_counted else None


def _labels_in(model: Model) -> dict[str, str]:
    """Every coefficient's name → its label, which may be that name."""
    if not isinstance(model, NonlinearModel):
        return {column.name: column.name for column in cast(LinearModel, model).written.x}
    labels = {name: name for each in model.coefficients for name in each.names}
    for each in model.coefficients:
        if each.leaf.shape and (columns := _columns_of(each, model)):
            labels |= {name: f"{each.name}[{column}]" for name, column in zip(each.names, columns, strict=True)}
    return labels


def coefficient_labels(fitted: Fitted) -> dict[str, str]:
    """A coefficient's name → its label, where every model that has the coefficient agrees on one."""
    by_model = [_labels_in(model) for model in dict.fromkeys([fitted.models.study, *fitted.models.used])]
    return {
        name: label
        for labels in by_model
        for name, label in labels.items()
        if label != name and all(other.get(name, label) == label for other in by_model)
    }
