"""The commands on a user's own data and estimates."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from sims.errors import InputError, argument, tell

#: The flags that are arguments of `sims.fit` as they stand.
_PASSED_TO_FIT = (
    *("model", "method", "focus", "controls", "rule", "criterion", "level"),
    *("cluster", "hac", "time", "unit", "absorb", "weights"),
    *("where", "missing", "encoding", "decimal", "sheet"),
)


def _plots(options: Namespace) -> dict[str, str]:
    """The result's method for each plot that is asked for → its file."""
    return {plot: file for plot in ("plot", "plot_risk", "plot_breakdown") if (file := getattr(options, plot, None))}


def _check_output(options: Namespace) -> None:
    """Refuse what cannot be printed or saved, before any work is done."""
    from sims.applied.showing.latex_form import check_digits

    if options.digits is not None and options.format != "latex":
        raise InputError("--digits rounds the LaTeX table alone; add --format latex, or remove it")
    check_digits(options.digits)
    for plot, file in _plots(options).items():
        if Path(file).suffix not in (".png", ".pdf", ".svg") or not Path(file).parent.is_dir():
            raise InputError(f"{argument(plot)} {file}: name a .png, .pdf or .svg file in a folder that exists")


def _save_plots(result: object, options: Namespace) -> None:
    for plot, file in _plots(options).items():
        from sims.report.canvas import DPI, styled

        with styled():
            getattr(result, plot)().savefig(file, dpi=DPI)


def fit_command(options: Namespace) -> bool:
    from sims.applied.fit import fit
    from sims.cli.assignments import assignments
    from sims.config.reader import read_yaml

    _check_output(options)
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
        "latex": lambda: result.to_latex(options.digits, controls=options.show_controls is not False),
        "text": lambda: result.summary(controls=bool(options.show_controls)),
    }
    print(forms[options.format]().rstrip())
    _save_plots(result, options)
    return False


def combine_command(options: Namespace) -> bool:
    from sims.applied.combining.combine import combine
    from sims.applied.combining.files import EstimateFiles
    from sims.applied.combining.result import as_plain
    from sims.applied.showing.json_form import json_ready
    from sims.cli.assignments import assignments
    from sims.config.reader import read_yaml

    _check_output(options)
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
    forms: dict[str, Callable[[], str]] = {
        "json": lambda: json.dumps(json_ready(as_plain(result)), indent=1),
        "latex": lambda: result.to_latex(options.digits),
        "text": lambda: str(result),
    }
    print(forms[options.format]().rstrip())
    _save_plots(result, options)
    return False
