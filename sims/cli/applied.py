"""The commands on a user's own data and estimates."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sims.errors import InputError, tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The flags that are arguments of `sims.fit` as they stand.
_PASSED_TO_FIT = (
    *("model", "method", "focus", "controls", "rule", "criterion", "level"),
    *("cluster", "hac", "time", "unit", "absorb", "weights"),
    *("where", "missing", "encoding", "decimal", "sheet"),
)


def _check_plot(file: str | None, flag: str = "--plot") -> None:
    if file and (Path(file).suffix not in (".png", ".pdf", ".svg") or not Path(file).parent.is_dir()):
        raise InputError(f"{flag} {file}: name a .png, .pdf or .svg file in a folder that exists")


def _save(figure: "Figure", file: str) -> None:
    from sims.report.canvas import styled

    with styled():
        figure.savefig(file, dpi=150)


def fit_command(options: Namespace) -> bool:
    from sims.applied.fit import fit
    from sims.applied.showing.latex_form import check_digits
    from sims.cli.assignments import assignments
    from sims.config.reader import read_yaml

    if options.digits is not None and options.format != "latex":
        raise InputError("--digits rounds the LaTeX table alone; add --format latex, or remove it")
    check_digits(options.digits)
    _check_plot(options.plot)
    _check_plot(options.plot_risk, "--plot-risk")
    result = fit(
        options.data,
        options.formula,
        options.suspect or None,
        loss=options.loss and read_yaml(options.loss, "--loss")[0],
        rule_options=assignments(options.option, "--option"),
        plugins=options.plugin,
        **{key: getattr(options, key) for key in _PASSED_TO_FIT},
    )
    if options.format == "csv":
        for note in result.notes:
            tell(note)
    forms: dict[str, Callable[[], str]] = {
        "json": lambda: json.dumps(result.to_dict(), indent=1),
        "csv": result.to_csv,
        "latex": lambda: result.to_latex(options.digits),
    }
    print(forms.get(options.format, result.summary)().rstrip())
    if options.plot:
        _save(result.plot(), options.plot)
    if options.plot_risk:
        _save(result.plot_risk(), options.plot_risk)
    return False


def combine_command(options: Namespace) -> bool:
    from sims.applied.combining.combine import combine
    from sims.applied.combining.files import EstimateFiles
    from sims.applied.combining.result import as_plain
    from sims.applied.showing.json_form import json_ready
    from sims.cli.assignments import assignments
    from sims.config.reader import read_yaml

    _check_plot(options.plot)
    files = EstimateFiles(options.encoding, options.decimal, options.sheet)
    result = combine(
        **files.arguments(options.robust, options.efficient, options.cov, options.draws),
        level=options.level,
        rule=options.rule,
        interval=options.interval,
        focus=options.focus,
        loss=options.loss and read_yaml(options.loss, "--loss")[0],
        rule_options=assignments(options.option, "--option"),
        plugins=options.plugin,
    )
    print(json.dumps(json_ready(as_plain(result)), indent=1) if options.format == "json" else result)
    if options.plot:
        _save(result.plot(), options.plot)
    return False
