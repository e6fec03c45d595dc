"""The common characters of DejaVu Sans, matplotlib's own font, as a font of their own.

Every PDF embeds the glyphs that it uses, and cutting them from the whole font takes as long as drawing the figure.
`python -m sims.report.font` writes the file again.
"""

from functools import cache
from pathlib import Path

from matplotlib.font_manager import fontManager

FAMILY, FILE = "DejaVu Sans Short", Path(__file__).with_name("DejaVuSansShort.ttf")


@cache
def families() -> list[str]:
    """For `font.family`: the short font, and the whole one for any other character."""
    fontManager.addfont(FILE)
    return [FAMILY, "DejaVu Sans"]
