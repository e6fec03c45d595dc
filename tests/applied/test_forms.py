"""A result as text, as LaTeX and as HTML."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import sims
from sims import InputError
from sims.plugins import registry
from tests.applied.support import as_model

IV = "y ~ 1 + w + [x ~ z1 + z2]"


def cells(latex):
    """Each label → the rows of cells from it up to the next label."""
    found = {}
    for line in re.findall(r"(?m)^(.* & .*) \\\\\*?$", latex.rpartition("\\toprule")[2])[1:]:
        label, *row = (cell.strip().replace("$-$", "-") for cell in line.split(" & "))
        if label and not label.startswith("\\quad"):
            rows = found.setdefault(label, [])
        rows.append(row)
    return found


def test_the_table_has_the_estimates_and_the_diagnostics(panel):
    result = sims.fit(panel, IV, "z3", focus="x", cluster="firm", interval="conservative")
    latex = result.to_latex(digits=2)
    found, hausman = cells(latex), result.hausman_tests.iloc[0]

    def rounded(values):
        return [f"{value:.2f}" for value in values]

    assert (
        latex.count("\\begin{table}") == 1 and latex.startswith("% Needs \\usepackage{booktabs}.") and latex.isascii()
    )
    assert found["x"] == [
        rounded(result.params.loc["x"]),
        [*(f"({error})" for error in rounded(result.std_errors.loc["x"].dropna())), "", ""],
        [f"[{low:.2f}, {high:.2f}]" for low, high in zip(result.lower.loc["x"], result.upper.loc["x"], strict=True)],
    ]
    assert found["Observations"] == [["360"] * 4] and found["Clusters"] == [["30"] * 4]
    assert found["Weight on IV + z3"] == [["", "", f"{result.weight:.2f}", ""]]
    assert found["Selected"] == [["", "", "", {"valid": "IV", "full": "IV + z3"}[result.selected]]]
    assert [row[:2] for row in found["J"]] == [
        rounded(result.j_tests["statistic"]),
        ["1", "2"],
        rounded(result.j_tests["p_value"]),
    ]
    assert [row[1] for row in found["Hausman"]] == [f"{hausman['statistic']:.2f}", "1", f"{hausman['p_value']:.2f}"]
    assert found["First-stage F"] == [[*rounded(result.first_stage["f_stat"]), "", ""]]


def test_a_small_coefficient_keeps_its_digits_unless_they_are_given(panel):
    result = sims.fit(panel.assign(x=panel["x"] * 1e5), "y ~ 1 + x", method="ols")
    error = float(cells(result.to_latex())["x"][1][0].strip("()"))
    assert error == pytest.approx(result.std_errors.at["x", "valid"], rel=0.05)
    assert cells(result.to_latex(3))["x"][1] == ["(0.000)"]


def test_a_table_that_is_too_long_for_a_page_is_still_one(panel):
    terms = " + ".join(f"np.sin({power} * w)" for power in range(1, 25))
    latex = sims.fit(panel, f"y ~ 1 + {terms}", method="ols").to_latex()
    assert latex.count("\\caption") == latex.count("\\begin{longtable}") == 1 and len(cells(latex)) >= 26


def test_names_are_escaped(panel):
    name = "<b>R&D_%$"
    data = panel.rename(columns={"w": name, "y": "y#1", "firm": "firm_id"})
    result = sims.fit(data, f"`y#1` ~ `{name}`", method="ols", absorb="firm_id")
    assert r"$<$b$>$R\&D\_\%\$ &" in result.to_latex() and r"y\#1" in result.to_latex()
    assert "firm_id" not in result.to_latex()
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    assert [cell.text for cell in page.find("table/tbody/tr")] == [name, f"{result.params.iloc[0, 0]:.4g}"]
    assert all(note in "".join(page.itertext()) for note in result.notes)


def test_digits_are_honoured_or_refused(panel, cli, tmp_path):
    panel.to_csv(tmp_path / "d.csv")
    arguments, result = ["fit", "d.csv", "y ~ 1 + x", "--digits"], sims.fit(panel, "y ~ 1 + x")
    assert cli(*arguments, 5, "--format", "latex") == (0, result.to_latex(5))
    for form in ("text", "json", "csv"):
        code, printed = cli(*arguments, 5, "--format", form)
        assert code == 2 and "add --format latex" in printed
    assert "--digits takes" in cli(*arguments, 40, "--format", "latex")[1]
    for digits in (-1, 2.5, "3", True):
        with pytest.raises(InputError, match="`digits` takes"):
            result.to_latex(digits)


def printed(text):
    """Each line's label → its other cells."""
    rows = (re.split(r" {3,}", line.strip()) for line in str(text).splitlines())
    return {label: cells for label, *cells in rows}


def test_the_summary_leads_with_the_focus_and_says_what_was_fitted(panel, cli, tmp_path):
    result = sims.fit(panel, IV, "x", focus="x")
    rows = printed(result)
    assert rows["IV"] == ["OLS", "Average", "Selected"] and list(result.params) == [
        "valid",
        "full",
        "averaged",
        "selected",
    ]
    assert rows["x"] == [f"{value:.4g}" for value in result.params.loc["x"]] and "w" not in rows
    assert rows["MSE vs IV, at best"][1] == f"{-result.max_gain:.1%}"
    assert rows["MSE vs IV, at worst"][:2] == ["no limit", f"{result.max_loss:+.1%}"]
    assert rows["First-stage F of x, IV"] == [f"{result.first_stage['f_stat'].iloc[0]:.2f}"]
    assert "dominance" not in result.summary and len(result.summary.splitlines()) <= 24
    assert "w" in printed(result.summary(controls=True)) and "w" not in cells(result.to_latex(controls=False))
    panel.to_csv(tmp_path / "d.csv")
    assert "w" in printed(cli("fit", "d.csv", IV, "--suspect", "x", "--focus", "x", "--show-controls")[1])
    assert printed(sims.fit(panel, IV, "z3", method="gmm"))["GMM"][0] == "GMM + z3"


def test_a_combination_shows_both_inputs_as_text_and_as_latex(cli):
    found = sims.combine((0.061, 0.033), (0.107, 0.013))
    assert printed(found)["95% interval"][:2] == ["[-0.003679, 0.1257]", "[0.08152, 0.1325]"]
    assert cells(found.to_latex())["estimate"][:2] == [["0.061", "0.107", "0.075"], ["(0.033)", "(0.013)", ""]]
    assert cells(found.to_latex())["Overturning bias"] == [["", "", "0.133"]]
    arguments = "combine", "--robust", 0.061, 0.033, "--efficient", 0.107, 0.013
    assert cli(*arguments, "--format", "latex", "--plot-breakdown", "b.png") == (0, found.to_latex())


def test_a_plug_ins_own_interval_is_not_said_to_be_centred(panel, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    sims.estimator("lopsided")(lambda data: sims.Estimate(np.ones(1), interval=(np.zeros(1), np.full(1, 5.0))))
    summary = sims.fit(panel, model=as_model({"outcome": "y", "regressors": ["x"]}, "lopsided")).summary
    assert "[0, 5]" in summary and "need not be centred" in summary


def test_an_interval_far_from_zero_shows_its_length():
    found = sims.combine((1e6 + 1, 0.5), (1e6 + 0.6, 0.3), interval="conservative")
    shown = re.findall(r"\[([\d.]+), ([\d.]+)\]", str(found))[2]
    assert list(map(float, shown)) == pytest.approx(found.interval, abs=0.06)


def test_a_result_of_moment_functions_shows_as_a_table():
    x = np.random.default_rng(0).normal(3, 1, 200)
    gel = sims.fit_gel(lambda t, x: np.column_stack([x - t, (x - t) ** 2 - 1]), x, start=2.5, names=["<mean>"])
    page = ElementTree.fromstring(gel._repr_html_().replace("<br>", "<br/>"))
    estimate, error, _, test = ([cell.text for cell in row] for row in page.findall(".//tbody/tr"))
    assert estimate == ["<mean>", f"{gel.params.item():.4g}"] and error[1] == f"({gel.std_errors.item():.4g})"
    assert test[3] == f"{gel.p_value:.3f}" and test[3] in str(gel)
    average = sims.average_moments([lambda t, x: x - t, lambda t, x: (x - t) ** 3], x, start=2.5, names=["<mean>"])
    assert average._repr_html_().count("<table") == 2 and "<mean>" not in average._repr_html_()


def test_showing_a_fit_loads_no_kernel(panel, monkeypatch):
    wanted = []
    monkeypatch.setattr("estimators.speed._kernel", lambda file, name: wanted.append(name) or (lambda *_: None))
    result = sims.fit(panel, IV, "z3")
    assert "at worst" in str(result) and result.plot_risk().axes and wanted == []
