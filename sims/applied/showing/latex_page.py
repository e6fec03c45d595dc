"""Sets cells as one booktabs table that fits a page.

LaTeX is not at hand to measure anything, so sizes are estimated in points, for the narrow page of `article` at 10pt.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sims.report import escaping

_PAGE_WIDTH, _PAGE_HEIGHT, _COLUMN_GAP = 345, 540, 8
#: A size of type → the width of a digit, and the height of a line.
_SIZES = {"small": (4.65, 11), "footnotesize": (4.25, 9.5), "scriptsize": (4.0, 8)}
#: In digits' widths. A longer label runs over several lines.
_WIDEST_LABEL = 24


class TableCell(NamedTuple):
    """Plain `text`, or `math`. An interval's upper end is the `rest` of that, before which a line may break."""

    text: str = ""
    math: str = ""
    rest: str = ""


class TableRow(NamedTuple):
    """A plain `label`, which is indented if it starts with a space, and a cell for each column."""

    label: str
    cells: Sequence[TableCell]


def _text_width(text: str) -> float:
    """In digits' widths."""
    return sum(0.7 if char in " fijlrst.,:()[]-" else 1.7 if char in "mw" or char.isupper() else 1.1 for char in text)


def _cell_width(cell: TableCell) -> float:
    widths = {"-": 1.6, "<": 2.2, ".": 0.6, ",": 1.3, "[": 0.6, "]": 0.6, "(": 0.8, ")": 0.8}
    symbols = re.sub(r"[{}^]", "", re.sub(r"\\[a-z]+", "<", cell.math + cell.rest))
    return _text_width(cell.text) + sum(widths.get(char, 1) for char in symbols)


def _lines(rows: Sequence[TableRow], breaks_intervals: bool) -> list[TableRow]:
    """Without those that have no cell."""
    lines = []
    for row in rows:
        if breaks_intervals:
            lines.append(TableRow(row.label, [cell._replace(rest="") for cell in row.cells]))
            lines.append(TableRow("", [TableCell(math=cell.rest) for cell in row.cells]))
        else:
            lines.append(row)
    return [line for line in lines if any(cell != TableCell() for cell in line.cells)]


def _width(rows: Sequence[TableRow], size: str) -> float:
    labels = min(max(_text_width(row.label) for row in rows), _WIDEST_LABEL)
    columns = [max(map(_cell_width, cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    return _SIZES[size][0] * (labels + sum(columns)) + _COLUMN_GAP * len(columns)


def _height(rows: Sequence[TableRow], size: str, note: str) -> float:
    """With the caption, the rules, the space between coefficients and the note."""
    lines = sum(1 + _text_width(row.label) // _WIDEST_LABEL + 0.25 * bool(row.label) for row in rows)
    digit, line = _SIZES["footnotesize"]
    return 50 + _SIZES[size][1] * lines + line * (1 + _text_width(note) * digit // _PAGE_WIDTH)


class Arrangement(NamedTuple):
    """The `size` of type, the lines of each group in the `body`, and whether they fit the page's width and height."""

    size: str
    body: list[list[TableRow]]
    is_narrow: bool
    is_short: bool

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        """The lowest is best: it fits across, is easy to read, fits down, and breaks the fewest intervals.

        Among those that are too wide, the smallest type is best.
        """
        if not self.is_narrow:
            return True, self.size != "scriptsize", not self.is_short, 0
        return False, self.size == "scriptsize", not self.is_short, sum(map(len, self.body))


def _arranged(groups: Sequence[Sequence[TableRow]], others: Sequence[TableRow], size: str, note: str) -> Arrangement:
    """The widest groups' intervals are broken over two lines, until the table is narrow enough with the `others`."""
    body = [_lines(group, False) for group in groups]

    def rows() -> list[TableRow]:
        return [*others, *(row for group in body for row in group)]

    def widest_cell(place: int) -> float:
        return max((_cell_width(cell) for row in groups[place] for cell in row.cells), default=0)

    for place in sorted(range(len(groups)), key=widest_cell, reverse=True):
        if _width(rows(), size) > _PAGE_WIDTH:
            body[place] = _lines(groups[place], True)
    return Arrangement(size, body, _width(rows(), size) <= _PAGE_WIDTH, _height(rows(), size, note) <= _PAGE_HEIGHT)


def _set_cell(cell: TableCell) -> str:
    if not cell.math:
        return escaping.latex(cell.text)
    return rf"${cell.math}\,{cell.rest}$" if cell.rest else f"${cell.math}$"


def _set(row: TableRow) -> str:
    label = r"\quad " * row.label.startswith(" ") + escaping.latex(row.label.strip())
    if _text_width(row.label) > _WIDEST_LABEL:
        # A name has no spaces to break at.
        pieces = re.findall(r".{1,12}?(?:[_:.(\[ ]|$)|.{1,12}", row.label)
        label = r"\raggedright " + r"\allowbreak{}".join(map(escaping.latex, pieces))
    return " & ".join([label, *map(_set_cell, row.cells)]) + r" \\"


def _columns(rows: Sequence[TableRow], size: str) -> str:
    wraps = any(_text_width(row.label) > _WIDEST_LABEL for row in rows)
    labels = f"p{{{_WIDEST_LABEL * _SIZES[size][0]:.0f}pt}}" if wraps else "l"
    return f"@{{}}{labels}{'c' * len(rows[0].cells)}@{{}}"


def paper_table(
    caption: str,
    header: Sequence[str],
    groups: Sequence[Sequence[TableRow]],
    footer: Sequence[TableRow],
    note: str,
    comments: Sequence[str],
) -> str:
    """`groups` of rows stand above a rule, and the `footer` below it. The first line says which packages it needs.

    It is a float where that fits a page, and else a longtable. A float that no size of type makes narrow enough is scaled.
    """
    head = TableRow("", [TableCell(name) for name in header])
    footer = _lines(footer, False)
    arrangements = [_arranged(groups, [head, *footer], size, note) for size in _SIZES]
    size, body, is_narrow, is_short = min(arrangements, key=lambda each: each.rank)

    top = [r"\toprule", _set(head), r"\midrule"]
    columns = _columns([head, *footer, *(row for group in body for row in group)], size)
    # The star keeps a longtable from breaking the page within a coefficient.
    within = "\n" if is_short else "*\n"
    coefficients = "\n\\addlinespace[0.3em]\n".join(within.join(map(_set, group)) for group in body)
    content = [coefficients, r"\midrule", within.join(map(_set, footer)), r"\bottomrule"]
    style = rf"\{size}\setlength{{\tabcolsep}}{{{_COLUMN_GAP // 2}pt}}"
    title, notes = rf"\caption{{{escaping.latex(caption)}}}", rf"\footnotesize\textit{{Notes:}} {escaping.latex(note)}"
    if is_short:
        packages, tabular = "booktabs", [rf"\begin{{tabular}}{{{columns}}}", *top, *content, r"\end{tabular}"]
        if not is_narrow:
            packages, tabular = "booktabs,graphicx", [r"\resizebox{\linewidth}{!}{%", *tabular[:-1], r"\end{tabular}}"]
        lines = [rf"\begin{{table}}[htbp]\centering{style}", title, r"\smallskip", *tabular]
        lines += [rf"\par\smallskip\parbox{{\linewidth}}{{{notes}}}", r"\end{table}"]
    else:
        packages = "booktabs,longtable"
        lines = ["{" + style, rf"\begin{{longtable}}{{{columns}}}", title + r" \\", *top, r"\endfirsthead", *top]
        lines += [r"\endhead", *content, r"\end{longtable}", rf"\noindent{notes}\par}}"]
    remarks = [f"% Needs \\usepackage{{{packages}}}.", *(f"% {escaping.latex(comment)}" for comment in comments)]
    return escaping.with_font_comment("\n".join([*remarks, *lines]) + "\n")
