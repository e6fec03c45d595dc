"""Tables compile with pdflatex, and stay within the page."""

import re
import shutil
import subprocess

import pytest
from linearmodels.datasets import card

import sims
from sims.report.latex import latex_in_pieces
from sims.report.layout import TableLayout
from tests.support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compiled(folder, tables):
    """pdflatex's log, and the labels that it has defined."""
    body = "\\clearpage\n".join(f"\\typeout{{TABLE {name}}}\n{source}" for name, source in tables.items())
    start = r"\documentclass{article}\usepackage{booktabs,longtable,graphicx}\begin{document}"
    (folder / "all.tex").write_text(f"{start}\n{body}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-output-format=dvi", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stdout[-1500:]
    return (folder / "all.log").read_text(errors="replace"), (folder / "all.aux").read_text()


def overfull(log):
    """The tables that have a line or a float which is too large."""
    return [part.split()[0] for part in log.split("TABLE ")[1:] if re.search("Overfull|Float too large", part)]


def test_every_studys_tables_fit_the_page(tmp_path):
    tables = {f"{path.parent.name}/{path.stem}": path.read_text() for path in ROOT.glob("results/*/*.tex")}
    assert len(tables) > 30 and overfull(compiled(tmp_path, tables)[0]) == []


def test_a_fit_and_a_combination_fit_the_page(tmp_path):
    formula = "lwage ~ exper + expersq + black + south + smsa + [educ ~ nearc4 + nearc2]"
    tables = {
        "weak": sims.fit(card.load(), formula, "educ", focus="educ").to_latex(),
        "gmm": sims.fit(card.load(), formula, "fatheduc", method="gmm").to_latex(),
        "combination": sims.combine((0.061, 0.033), (0.107, 0.013)).to_latex(),
    }
    assert overfull(compiled(tmp_path, tables)[0]) == []


def test_an_overfull_line_is_seen_and_text_stays_text(tmp_path):
    hostile = "=1+<script>$\\frac{_&%#|ρ é"
    tables = {
        "wide": r"\noindent\rule{500pt}{1pt}\par",
        "text": latex_in_pieces(TableLayout(hostile, hostile, [hostile], [[hostile]], [[hostile, "1"]])),
    }
    assert overfull(compiled(tmp_path, tables)[0]) == ["wide"]


def test_a_table_that_is_split_has_one_number(tmp_path):
    rows = [[str(i), *["0.123 (0.004)"] * 12] for i in range(60)]
    wide = TableLayout("Wide", "", ["n"], [[f"column {j}" for j in range(12)]], rows)
    tables = {"first": latex_in_pieces(wide, "tab:a"), "second": latex_in_pieces(wide.columns(0, 2), "tab:b")}
    log, labels = compiled(tmp_path, tables)
    assert tables["first"].count(r"\begin{table}") > 3 and overfull(log) == []
    assert re.findall(r"newlabel\{(.*?)\}\{\{(\d+)\}", labels) == [("tab:a", "1"), ("tab:b", "2")]
