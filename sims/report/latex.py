"""A table as LaTeX with booktabs, fitted to a page: whole for a fit, and in pieces for a study.

LaTeX is not at hand to measure anything, so sizes are estimated in points, for the narrow page of `article` at 10pt.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sims.report import escaping
from sims.report.escaping import BOLD
from sims.report.layout import TableLayout, pieces

_PAGE_WIDTH, _PAGE_HEIGHT, _COLUMN_GAP = 345, 540, 8
#: A size of type → the width of a digit, and the height of a line.
_SIZES = {"small": (4.65, 11), "footnotesize": (4.25, 9.5), "scriptsize": (4.0, 8)}
#: In digits' widths. A longer label runs over several lines.
_WIDEST_LABEL = 24
#: Characters → their width in Computer Modern, in digits' widths.
_CLASSES = {".,:[]il": 0.56, " fj": 0.67, "()rst": 0.78, "0123456789": 1.0, "mw-−<>=+∪": 1.6, "∞%": 2.0}
_WIDTHS = {char: width for characters, width in _CLASSES.items() for char in characters}


def _width(text: str) -> float:
    """The width of a text, in digits' widths."""
    # In LaTeX, a command is about one wide letter, and the markup takes no room.
    shown = escaping.converted(
        text.removeprefix(BOLD), str, lambda source: re.sub(r"[${}^_]", "", re.sub(r"\\\w+", "M", source))
    )
    return sum(_WIDTHS.get(char, 1.6 if char.isupper() else 1.1) for char in shown) * (1.15 if BOLD in text else 1)


def _label_widths(table: TableLayout) -> list[float]:
    """The width of the longest label in each column of the stub."""
    return [max(_width(row[place]) for row in [table.stub, *table.rows]) for place in range(len(table.stub))]


def _fits_across(table: TableLayout, size: str) -> bool:
    """Whether the table fits the page's width in this size of type."""
    columns = [max(map(_width, cells)) for cells in list(zip(*table.rows, strict=True))[len(table.stub) :]]
    for _, spans in reversed(table.header_rows):
        end = 0
        for label, count in spans:
            # TeX widens the last of the columns that a heading spans.
            end += count
            columns[end - 1] += max(_width(label) - sum(columns[end - count : end]), 0)
    columns += [min(width, _WIDEST_LABEL) for width in _label_widths(table)]
    return _SIZES[size][0] * sum(columns) + _COLUMN_GAP * (len(columns) - 1) <= _PAGE_WIDTH


def _continues(table: TableLayout, row: Sequence[str]) -> bool:
    """Whether the row has no label, and so belongs to the one above, as a standard error does to its estimate."""
    return bool(table.stub) and not any(row[: len(table.stub)])


def _fits_down(table: TableLayout, size: str) -> bool:
    """Whether the table fits the page's height, with its caption, rules and note."""
    lines = 1.5 * len(table.header) + _width(table.title) * 5 // _PAGE_WIDTH
    for row in table.rows:
        longest = max(map(_width, row[: len(table.stub)]), default=0)
        lines += 1 + longest // (0.9 * _WIDEST_LABEL) + 0.15 * _continues(table, row)
    digit, line = _SIZES["footnotesize"]
    return 50 + _SIZES[size][1] * lines + line * (1 + _width(table.note) * digit // _PAGE_WIDTH) <= _PAGE_HEIGHT


def fits_a_page(table: TableLayout) -> bool:
    """Whether the table needs no splitting."""
    return _fits_down(table, "small") and _fits_across(table, "small")


def _label(text: str) -> str:
    """A cell of the stub, which is indented if it starts with a space."""
    if _width(text) <= _WIDEST_LABEL or escaping.has_latex(text):
        return r"\quad " * text.startswith(" ") + escaping.latex(text.strip())
    # A name has no spaces to break at.
    words = (re.findall(r".{1,12}?(?:[_:.(\[–]|$)|.{1,12}", word) for word in text.split())
    return r"\raggedright " + " ".join(r"\allowbreak{}".join(map(escaping.latex, parts)) for parts in words)


def _cell(text: str) -> str:
    """A cell outside the stub, with true minus signs and powers of ten."""
    if text.startswith(BOLD):
        return rf"\textbf{{\boldmath {_cell(text[1:])}}}"
    source = escaping.latex(re.sub(r"(?<!\w)-(?=[\d∞])", "−", text)).replace("{[}", "[").replace("{]}", "]")
    return re.sub(r"(?<=\d)e\+0?(\d+)", r"$\\times10^{\1}$", source)


def _header_lines(table: TableLayout) -> list[str]:
    lines = [r"\toprule"]
    for names, spans in table.header_rows:
        heads, rules, end = list(map(_label, names)), [], len(names)
        for label, count in spans:
            heads.append(rf"\multicolumn{{{count}}}{{c}}{{{escaping.latex(label)}}}")
            rules.append(rf"\cmidrule(lr){{{end + 1}-{end + count}}}")
            end += count
        lines += [" & ".join(heads) + r" \\", " ".join(rules)]
    return [*lines[:-1], r"\midrule"]


def _body_lines(table: TableLayout, footer_rows: int, is_long: bool) -> list[str]:
    lines, stub, first_of_footer = list[str](), len(table.stub), len(table.rows) - footer_rows
    for place, row in enumerate(table.rows):
        if place and is_long and (_continues(table, row) or place > first_of_footer):
            lines[-1] += "*"  # keeps the page from breaking here
        if place == first_of_footer:
            lines.append(r"\midrule")
        elif place and _continues(table, table.rows[place - 1]) and not _continues(table, row):
            lines.append(r"\addlinespace[0.3em]")
        lines.append(" & ".join([*map(_label, row[:stub]), *map(_cell, row[stub:])]) + r" \\")
    return [*lines, r"\bottomrule"]


def _columns(table: TableLayout, size: str, align: str) -> str:
    wrapped = f"p{{{_WIDEST_LABEL * _SIZES[size][0]:.0f}pt}}"
    labels = "".join(wrapped if width > _WIDEST_LABEL else "l" for width in _label_widths(table))
    return f"{{@{{}}{labels}{align * len(table.header[0])}@{{}}}}"


def _tabular(table: TableLayout, size: str, align: str, footer_rows: int = 0) -> str:
    lines = [*_header_lines(table), *_body_lines(table, footer_rows, is_long=False)]
    return "\n".join([r"\begin{tabular}" + _columns(table, size, align), *lines, r"\end{tabular}"])


def _source(
    table: TableLayout, size: str, align: str, label: str | None, footer_rows: int = 0, is_long: bool = False,
    is_scaled: bool = False,
) -> str:  # fmt: skip
    """The table as a float, which may be scaled to the page's width, or as a longtable."""
    style = rf"\{size}\setlength{{\tabcolsep}}{{{_COLUMN_GAP // 2}pt}}"
    caption = rf"\caption{{{escaping.latex(table.title)}}}" + (rf"\label{{{label}}}" if label else "")
    note = table.note and rf"\footnotesize\textit{{Notes:}} {escaping.latex(table.note)}"
    if is_long:
        header, body = _header_lines(table), _body_lines(table, footer_rows, is_long)
        lines = ["{" + style, r"\begin{longtable}" + _columns(table, size, align), caption + r" \\", *header]
        lines += [r"\endfirsthead", *header, r"\endhead", *body, r"\end{longtable}", rf"\noindent\sloppy{note}\par}}"]
    else:
        tabular = _tabular(table, size, align, footer_rows)
        lines = [rf"\begin{{table}}[htbp]\centering{style}", caption, r"\smallskip"]
        lines.append(rf"\resizebox{{\linewidth}}{{!}}{{{tabular}}}" if is_scaled else tabular)
        lines += [rf"\par\smallskip\parbox{{\linewidth}}{{{note}}}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def bare_tabular(table: TableLayout) -> str:
    """The tabular alone, for a float of the author's own. It needs booktabs."""
    return escaping.with_font_comment(_tabular(table, "small", "r") + "\n")


def _broken_interval(cell: str) -> tuple[str, str, str]:
    """The cell, parted before an interval's upper end or a set's later pieces."""
    return cell.partition(" ∪" if "∪" in cell else " ") if cell[:1] == "[" else (cell, "", "")


def latex_in_one(table: TableLayout, footer_rows: int, comments: Sequence[str], label: str | None = None) -> str:
    """One table, whose last `footer_rows` stand below a rule. The first line names its packages, and `comments` follow.

    It is a float where that fits a page, and else a longtable. A float that no size of type makes narrow enough is scaled.
    """
    broken = table.in_two_rows(_broken_interval)
    # From the easiest to read to the hardest.
    choices = [(each, size) for each in (table, broken) for size in ("small", "footnotesize")]
    choices += [(table, "scriptsize"), (broken, "scriptsize")]
    narrow = [choice for choice in choices if _fits_across(*choice)]
    table, size = min(narrow or choices[-1:], key=lambda choice: (choice[1] == "scriptsize", not _fits_down(*choice)))
    is_long = not _fits_down(table, size)
    is_scaled = not narrow and not is_long
    packages = "booktabs" + ",longtable" * is_long + ",graphicx" * is_scaled
    remarks = [f"% Needs \\usepackage{{{packages}}}.", *(f"% {escaping.latex(comment)}" for comment in comments)]
    return escaping.with_font_comment(
        "\n".join([*remarks, _source(table, size, "c", label, footer_rows, is_long, is_scaled)])
    )


def _down_the_pages(table: TableLayout) -> Iterator[TableLayout]:
    """Runs of rows that fit a page. A row stays with those that continue it."""
    starts = [
        *(place for place, row in enumerate(table.rows) if not place or not _continues(table, row)),
        len(table.rows),
    ]

    def cut(first: int, last: int) -> TableLayout:
        return replace(table, rows=table.rows[starts[first] : starts[last]])

    return pieces(len(starts) - 1, cut, partial(_fits_down, size="small"))


def latex_in_pieces(table: TableLayout, label: str | None = None) -> str:
    """Floats that need only booktabs: one, or several where one would overrun the page.

    Each has the stub and the header, and all have one number.
    """
    floats: list[str] = []
    for strip in pieces(len(table.header[0]), table.columns, partial(_fits_across, size="small")):
        for piece in _down_the_pages(strip):
            size = next((size for size in _SIZES if _fits_across(piece, size)), "scriptsize")
            if floats:
                source = _source(replace(piece, title=f"{table.title} (continued)"), size, "r", None)
                floats.append("\\addtocounter{table}{-1}\n" + source)
            else:
                floats.append(_source(piece, size, "r", label))
            # LaTeX holds only so many floats at a time.
            floats[-1] += "\\clearpage\n" * (len(floats) % 8 == 0)
    return escaping.with_font_comment("".join(floats))
