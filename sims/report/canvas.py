"""What all figures share: a style that survives grey print and colour blindness, panels, a legend, and saving."""

import io
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import get_cachedir, rc_context, style
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.layout_engine import LayoutEngine
from PIL import Image

from dgp.errors import DesignError
from runners import notices
from runners.files import atomic
from runners.threads import PROCESS_LOCK, caught_warnings
from sims.config import schema
from sims.report.tables import describe, keys_in_order
from sims.results.query import require, text_of

MOST_PANELS = 36
ERROR_BARS = "Error bars are ±2 Monte Carlo standard errors."
#: Okabe and Ito's palette, without its yellow. Every line also has a dash pattern and a marker of its own.
_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "os^vDXP"
#: When the colours start again, the markers turn hollow and the dashes are new, so that lines differ in grey too.
_LATER_DASHES = [(0, (9, 2)), (0, (1, 3)), (0, (2, 1)), (0, (8, 1.5, 2.5, 1.5)), (0, (3, 4))]
_HOLLOW_MARKERS = "os^Dv*<>pXPhd"
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
_HARMLESS = "constrained_layout not applied|.*no positive values|.*non-positive ylim"
#: DejaVu Sans lacks Chinese, Japanese and Korean. These have them on Linux, macOS and Windows.
_FALLBACK_FONTS = ["Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Arial Unicode MS", "Microsoft YaHei"]


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, from matplotlib's own defaults, whatever the user's matplotlibrc says."""
    installed = {each.name for each in fontManager.ttflist}
    fonts: Any = {"font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]}
    with (
        PROCESS_LOCK,
        style.context(["default", _STYLE, fonts]),
        caught_warnings(_HARMLESS),
        caught_warnings("Glyph") as missing,
    ):
        yield
    if lacking := "".join(dict.fromkeys(chr(int(warning.split()[2])) for warning in missing)):
        remedy = f"install the font {_FALLBACK_FONTS[0]}, and delete matplotlib's list of fonts in {get_cachedir()}"
        notices.give({"fonts": f"figures show boxes for {lacking[:20]}, which their fonts lack; {remedy}"})


class StyledFigure(Figure):
    """A figure that keeps the report's style wherever it is drawn, and shows in Jupyter without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Fonts are embedded after drawing.
        with PROCESS_LOCK, rc_context({"pdf.fonttype": _STYLE["pdf.fonttype"]}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def line_style(index: int, points: int) -> dict[str, Any]:
    """The colour, dashes and markers of line number `index`, which has so many `points`."""
    every = max(1, points // 8)
    common = {"color": _COLOURS[index % len(_COLOURS)], "markevery": (index % every, every)}
    if (later := index - len(_COLOURS)) < 0:
        return common | {"linestyle": _DASHES[index % len(_DASHES)], "marker": _MARKERS[index]}
    return common | {
        "linestyle": _LATER_DASHES[later % len(_LATER_DASHES)],
        "marker": _HOLLOW_MARKERS[later % len(_HOLLOW_MARKERS)],
        "markerfacecolor": "white",
        "markersize": 5,
    }


def rows_with(frame: pd.DataFrame, columns: list[str], key: tuple[Any, ...]) -> pd.DataFrame:
    """The rows whose `columns` have the values in `key`. A missing value matches a missing one."""
    chosen = np.ones(len(frame), dtype=bool)
    for column, value in zip(columns, key, strict=True):
        matches = frame[column].isna() if pd.isna(value) else frame[column] == value
        chosen &= matches.to_numpy(dtype=bool, na_value=False)
    return frame[chosen]


def caption(columns: list[str], key: tuple[Any, ...], labels: Mapping[str, str]) -> str:
    """The label of a panel or a line whose `columns` have the values in `key`, such as "n = 100, 2sls"."""
    return ", ".join(
        filter(None, (describe(column, value, labels) for column, value in zip(columns, key, strict=True)))
    )


def check_panels(count: int) -> None:
    """Refuse a figure with too many panels to read."""
    if count > MOST_PANELS:
        raise DesignError(
            f"the figure would have {count} panels, over the limit of {MOST_PANELS}; narrow it with `where`"
        )


def add_title(figure: Figure, title: str) -> None:
    """Put the title, if there is one, above the figure, wrapped to its width."""
    if title:
        figure.suptitle(textwrap.fill(title, int(figure.get_figwidth() * 12.5)), fontsize=10)


def _fix_title(axes: Axes) -> None:
    """Spare matplotlib its slow search for the title's place, unless a power of ten above the axis may be in the way."""
    if 1e-4 < max(map(abs, axes.get_ylim())) < 1e5:
        axes.set_title(axes.get_title(), y=1)


class Canvas:
    """A grid of panels, by the figure's `rows` and `columns`. With columns alone, more than four wrap round."""

    def __init__(self, frame: pd.DataFrame, spec: schema.FigureExhibit, labels: Mapping[str, str]) -> None:
        self._frame, self._spec, self._labels = frame, spec, labels
        self.rows, self.columns = spec.rows or [], spec.columns or []
        require(frame, self.rows + self.columns)
        self._down, self._across = keys_in_order(frame, self.rows), keys_in_order(frame, self.columns)
        check_panels(count := len(self._down) * len(self._across))
        self._width = 3 if len(self._down) == 1 and count > 4 else len(self._across)
        self._height = -(-count // self._width)

    def panels(self, x_label: str, y_label: str) -> Iterator[tuple[Axes, pd.DataFrame]]:
        """Start the figure, and yield each panel's axes with the rows to draw in it."""
        spec, alone = self._spec, self._width * self._height == 1
        size = (6.2, 4.0) if alone else (max(2.7 * self._width + 0.6, 6.6), max(2.15 * self._height, 2.6) + 0.9)
        self.figure = StyledFigure(figsize=size, layout="constrained")
        keys = [(down, across) for down in self._down for across in self._across]
        for i, (down, across) in enumerate(keys):
            axes = self.figure.add_subplot(self._height, self._width, i + 1)
            by_row = bool(self.rows) and set(self.rows) <= {"measure", "quantity", spec.label}
            titles = [
                caption(self.columns, across, self._labels),
                "" if by_row else caption(self.rows, down, self._labels),
            ]
            axes.set_title(", ".join(filter(None, titles)))
            if i + self._width >= len(keys):
                axes.set_xlabel(x_label)
            if i % self._width == 0:
                axes.set_ylabel(
                    textwrap.fill(caption(self.rows, down, self._labels) if by_row else y_label, 50 if alone else 28)
                )
            yield axes, rows_with(self._frame, self.rows + self.columns, down + across)
            if spec.log_y:
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
            limits = (
                spec.y_limits.get(",".join(map(text_of, down))) if isinstance(spec.y_limits, dict) else spec.y_limits
            )
            if limits and not isinstance(limits, str):
                axes.set_ylim(*limits)

    def finish(self, remarks: Sequence[str] = ()) -> Figure:
        """The figure, with its title and legend added, and any `remarks` above the legend."""
        handles: dict[str, Any] = {}
        for axes in self.figure.axes:
            handles |= {str(line.get_gid()): line for line in axes.lines if line.get_gid()}
            _fix_title(axes)
        inches = self.figure.get_figwidth()
        if handles or remarks:
            # The later dashes need a longer sample of the line.
            length, characters = (3, 9) if len(handles) <= len(_COLOURS) else (4.5, 16)
            names = [textwrap.fill(name, int(inches * 14) - characters) for name in handles]
            widest = max(map(len, names), default=0) + characters
            columns = max(1, min(len(names), int(inches * 15 / widest)))
            remark = "\n".join(textwrap.fill(each, int(inches * 15)) for each in remarks)
            rows = -(-len(names) // columns) + "".join(names).count("\n") + len(remark.splitlines())
            self.figure.set_figheight(self.figure.get_figheight() + 0.21 * rows)
            legend = self.figure.legend(
                handles.values(),
                ["." for _ in handles],
                loc="outside lower center",
                ncols=columns,
                handlelength=length,
                title=remark or None,
                title_fontsize=8,
            )
            # Set afterwards, because a legend skips labels that start with an underscore.
            for text, label in zip(legend.get_texts(), names, strict=True):
                text.set_text(label)
        add_title(self.figure, self._spec.title)
        return self.figure


def _fix_empty_labels(figure: Figure) -> None:
    """Spare matplotlib its slow search, in every pass, for the places of labels that show nothing."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)


def _with_palette(picture: Image.Image) -> Image.Image:
    """In 256 colours, which keeps the file small. The colour that stands for white is a mean, and is made white again."""
    small = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.putpalette([255 if level >= 253 else level for level in small.getpalette() or ()])
    return small


@styled()
def save(drawing: Callable[[], Figure], stem: Path) -> None:
    """Draw a figure, and write it as PDF and as PNG."""
    figure = drawing()
    figure.set_dpi(130)
    _fix_empty_labels(figure)
    pixels = FigureCanvasAgg(figure)
    # Laid out once, here: with an engine, each save would first draw the figure on trial.
    cast(LayoutEngine, figure.get_layout_engine()).execute(figure)
    figure.set_layout_engine(None)
    raw, size = pixels.print_to_buffer()  # type: ignore[no-untyped-call]
    with atomic(stem.with_name(f"{stem.name}.pdf")) as temporary:
        figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
    with atomic(stem.with_name(f"{stem.name}.png")) as temporary:
        _with_palette(Image.frombytes("RGBA", size, raw)).save(temporary, format="png")
