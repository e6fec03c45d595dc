"""What all figures share: a style that survives grey print and colour blindness, and saving."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import get_cachedir, rc_context, style
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from PIL import Image

from runners import notices
from runners.files import atomic
from runners.threads import PROCESS_LOCK, caught_warnings
from sims.report import escaping

#: Okabe and Ito's palette, without its yellow. Every line also has a dash pattern and a marker of its own.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"]
DPI = 200
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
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
        with PROCESS_LOCK, rc_context({"pdf.fonttype": _STYLE["pdf.fonttype"], "savefig.dpi": DPI}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def _for_matplotlib(text: str) -> str:
    return escaping.converted(text, lambda plain: plain.replace("$", r"\$"))


def check_latex(text: str) -> None:
    """Raise a ValueError if matplotlib cannot set the parts of the text that are marked as LaTeX."""
    if escaping.has_latex(text):
        with PROCESS_LOCK:
            MathTextParser("path").parse(_for_matplotlib(text))


def set_latex(figure: Figure) -> None:
    """Set as mathematics whatever is marked as LaTeX in the figure's texts. All else stays text."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        texts = [label.get_text() for label in axis.get_ticklabels()]
        if any(map(escaping.has_latex, texts)):
            axis.set_ticks(axis.get_ticklocs(), list(map(_for_matplotlib, texts)), parse_math=True)
    for text in figure.findobj(Text):
        if escaping.has_latex(text.get_text()):
            text.set(text=_for_matplotlib(text.get_text()), parse_math=True)


def line_style(index: int, points: int) -> dict[str, Any]:
    """The colour, dashes and markers of line number `index`, which has so many `points`."""
    every = max(1, points // 8)
    common = {"color": COLOURS[index % len(COLOURS)], "markevery": (index % every, every)}
    if (later := index - len(COLOURS)) < 0:
        return common | {"linestyle": DASHES[index % len(DASHES)], "marker": _MARKERS[index]}
    return common | {
        "linestyle": _LATER_DASHES[later % len(_LATER_DASHES)],
        "marker": _HOLLOW_MARKERS[later % len(_HOLLOW_MARKERS)],
        "markerfacecolor": "white",
        "markersize": 5,
    }


def _with_palette(picture: Image.Image) -> Image.Image:
    """The picture in 256 colours, which keeps the file small. The colour that stands for white is a mean, and is made white again."""
    small = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.putpalette([255 if level >= 253 else level for level in small.getpalette() or ()])
    return small


@styled()
def save(drawing: Callable[[], Figure], stem: Path) -> None:
    """Draw a figure, and write it as PDF and as PNG."""
    figure, picture = drawing(), io.BytesIO()
    with atomic(stem.with_name(f"{stem.name}.pdf")) as temporary:
        figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
    figure.savefig(picture, format="png", dpi=DPI)
    with atomic(stem.with_name(f"{stem.name}.png")) as temporary:
        _with_palette(Image.open(picture)).save(temporary, format="png")
