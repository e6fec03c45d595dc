"""Cuts the short font from matplotlib's DejaVu Sans."""

from fontTools import subset  # type: ignore[import-untyped]
from matplotlib.font_manager import findfont

from sims.report.font import FAMILY, FILE

_SIGNS = "−–—’…†≤≥≈√∞↑↓₀₁₂"
_ASCII_AND_LATIN_1, _GREEK = range(0x20, 0x100), range(0x391, 0x3CA)
#: The font's family, unique name, full name, PostScript name and typographic family.
_NAME_IDS = (1, 3, 4, 6, 16)

options = subset.Options(glyph_names=True, notdef_outline=True, name_IDs=["*"], layout_features=["liga"])
options.legacy_kern = True  # this old table spaces the letters as GPOS does, and is far quicker to cut
options.drop_tables += ["FFTM", "MATH", "GPOS"]
font, subsetter = subset.load_font(findfont("DejaVu Sans"), options), subset.Subsetter(options)
subsetter.populate(unicodes=[*_ASCII_AND_LATIN_1, *_GREEK], text=_SIGNS)
subsetter.subset(font)
for record in font["name"].names:
    if record.nameID in _NAME_IDS:
        record.string = FAMILY.replace(" ", "") if record.nameID == 6 else FAMILY
font.save(FILE)
