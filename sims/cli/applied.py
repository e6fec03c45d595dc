"""The commands on a user's own data and estimates."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from sims.applied.showing.latex_form import check_digits
from sims.cli.assignments import assignments
from sims.config.reader import read_yaml
from sims.errors import InputError, argument, tell

#: The flags that are arguments of `sims.fit` as they stand.
_PASSED_TO_FIT = (
    *("model", "method", "controls", "criterion"),
    *("cluster", "hac", "time", "unit", "absorb", "weights"),
    *("where", "missing", "encoding", "decimal", "sheet"),
)


def _plots(options: Namespace) -> dict[str, str]:
    """The result's method for each plot that is asked for → its file."""
    return {plot: file for plot in ("plot", "plot_risk", "plot_breakdown") if (file := getattr(options, plot, None))}


def _check_output(options: Namespace) -> None:
    """Refuse what cannot be printed or saved, before any work is done."""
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


def _rule_arguments(options: Namespace) -> dict[str, Any]:
    """The arguments that say how to average, which `sims.fit` and `sims.combine` share."""
    return {
        "rule": options.rule,
        "rule_options": assignments(options.option, "--option"),
        "focus": options.focus,
        "loss": options.loss and read_yaml(options.loss, "--loss")[0],
        "level": options.level,
        "plugins": options.plugin,
    }


def fit_command(options: Namespace) -> None:
    from sims.applied.fit import fit

    _check_output(options)
    passed = {key: getattr(options, key) for key in _PASSED_TO_FIT}
    result = fit(options.data, options.formula, options.suspect or None, **_rule_arguments(options), **passed)
    if options.format == "json":
        text = json.dumps(result.to_dict(), indent=1)
    elif options.format == "csv":
        for note in result.notes:
            tell(note)
        text = result.to_csv()
    elif options.format == "latex":
        text = result.to_latex(options.digits, controls=options.show_controls is not False)
    else:
        text = result.summary(controls=bool(options.show_controls))
    print(text.rstrip())
    _save_plots(result, options)


def combine_command(options: Namespace) -> None:
    from sims.applied.combining.combine import combine
    from sims.applied.combining.files import EstimateFiles
    from sims.applied.combining.result import as_plain
    from sims.applied.showing.json_form import json_ready

    _check_output(options)
    files = EstimateFiles(options.encoding, options.decimal, options.sheet)
    estimates = files.arguments(options.robust, options.efficient, options.cov, options.draws)
    result = combine(**estimates, interval=options.interval, **_rule_arguments(options))
    if options.format == "json":
        text = json.dumps(json_ready(as_plain(result)), indent=1)
    elif options.format == "latex":
        text = result.to_latex(options.digits)
    else:
        text = str(result)
    print(text.rstrip())
    _save_plots(result, options)
