"""Keeps names and titles plain text in every output format."""

import re
import unicodedata
from collections.abc import Callable

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$", "|": "$|$",
    "[": "{[}", "]": "{]}", "*": "{*}", "−": "$-$", "–": "--", "—": "---", "×": r"$\times$", "≥": r"$\ge$", "≤": r"$\le$",
    "√": r"$\surd$", "²": "$^2$", "³": "$^3$", "±": r"$\pm$", "…": r"\dots{}", "’": "'", "′": "$'$", "œ": r"\oe{}",
    "†": r"\dag{}", "‡": r"\ddag{}", "§": r"\S{}", "ß": r"\ss{}", "ø": r"\o{}", "·": r"$\cdot$", "∞": r"$\infty$", "∪": r"$\cup$",
    "ł": r"\l{}", "Ł": r"\L{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "Œ": r"\OE{}", "ı": r"\i{}", "\n": " ",
} | {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)}  # fmt: skip
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c", "\u030c": "v"}
_ACCENTS |= {"\u0304": "=", "\u0306": "u", "\u0307": ".", "\u030a": "r", "\u030b": "H", "\u0323": "d", "\u0326": "c"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
#: Unicode keeps these characters for a program's own use. The first sets a cell in bold.
BOLD, _OPEN, _CLOSE, _SPACE = "\ufdd0", "\ufdd1", "\ufdd2", "\ufdd3"


def marked_as_latex(source: str) -> str:
    """LaTeX that may stand within other text, and is not escaped with it. No line breaks within it."""
    return _OPEN + " ".join(source.split()).replace(" ", _SPACE) + _CLOSE


def has_latex(text: str) -> bool:
    """Whether some of the text is marked as LaTeX."""
    return _OPEN in text


def converted(text: str, of_text: Callable[[str], str], of_latex: Callable[[str], str] = str) -> str:
    """The text, with one function applied to its plain parts and another to those that are marked as LaTeX."""
    parts = re.split(f"{_OPEN}(.*?){_CLOSE}", text)
    return "".join(of_latex(part.replace(_SPACE, " ")) if i % 2 else of_text(part) for i, part in enumerate(parts))


def _latex_character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    if char.isascii():
        return char if char.isprintable() else " "
    name = unicodedata.name(char, "").replace("LAMDA", "LAMBDA").split()
    if name[:2] == ["GREEK", "SMALL"]:
        letter = name[-1].lower()
    elif name[:1] == ["GREEK"]:
        letter = name[-1].title()
    else:
        letter = ""
    if letter in (*_GREEK.split(), *_CAPITALS.split()):
        return f"$\\{letter}$"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return char if char.isprintable() else " "


def latex(text: str) -> str:
    """The text as plain pdflatex compiles it. A character that pdflatex has no glyph for stays as it is."""
    return converted(text, lambda plain: "".join(map(_latex_character, plain)))


def with_font_comment(source: str) -> str:
    """LaTeX source, led by a comment on what it needs if plain pdflatex lacks some of its characters."""
    lacking = "".join(dict.fromkeys(re.findall(r"[^\0-\x7f]", re.sub(r"(?m)^%.*", "", source))))
    needs = f"% pdflatex has no glyphs for {lacking[:20]}. Use lualatex or xelatex, with fontspec and a font that has them.\n"
    return needs * bool(lacking) + source


def markdown(text: str) -> str:
    """The text on one line, escaped so that Markdown shows it as it is."""
    escaped = re.sub(r"([\\`*\[\]|$~]|(?<!\w)_|_(?!\w)|^[#>]|^[-+](?= |$))", r"\\\1", " ".join(text.split()))
    escaped = re.sub(r"^(\d+)([.)])(?= |$)", r"\1\\\2", escaped)
    return escaped.replace("&", "&amp;").replace("<", "&lt;")
