"""The commands and their flags."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import sims
from sims.text import finite_number

#: Lets a value such as -1e-3 through, which argparse would take for a flag.
_NEGATIVE_NUMBER = re.compile(r"-\.?\d")


def _count(text: str) -> int:
    value = _positive(text)
    if value != int(value):
        raise argparse.ArgumentTypeError(f"`{text}` is not a whole number")
    return int(value)


def _number(text: str) -> float:
    if (value := finite_number(text)) is not None:
        return value
    raise argparse.ArgumentTypeError(f"`{text}` is not a finite number; write decimals with a point and no separators")


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"`{text}` must be above zero")
    return value


def _out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default=".", metavar="DIR", help="the folder that holds results/ and figures/ (default: here)"
    )


def _plugins(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plugin", action="append", default=[], metavar="FILE", help="a Python file with plug-ins")


def _overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reps", type=_count, metavar="N", help="replications, in place of the study's")
    parser.add_argument("--seed", type=int, metavar="S", help="the seed, in place of the study's")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, as in grid.n=[50,100]"
    )
    _plugins(parser)


def _workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=_count, metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--backend", choices=["local", "dask"], help="where blocks run (default: local)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="the dask scheduler, as in tcp://127.0.0.1:8786")
    _out(parser)


def _study_commands(add: Any) -> None:
    run = add("run", "simulate studies and write their results, figures and report")
    run.add_argument("studies", nargs="+", metavar="STUDY", help="a YAML file, or a shipped study's name")
    _overrides(run)
    _workers(run)
    run.add_argument(
        "--target-mcse", type=_positive, metavar="X", help="add replications until a measure is this precise"
    )
    run.add_argument("--target-measure", metavar="NAME", help="that measure (default: the study's first)")
    run.add_argument("--max-reps", type=_count, default=100_000, metavar="N", help="the cap on them (default: 100000)")

    reproduce = add("reproduce", "run every shipped study at its paper's size and check it")
    reproduce.add_argument("--quick", action="store_true", help="small grids and few replications; about a minute")
    _workers(reproduce)

    check = add("check", "compare stored results with the published numbers and claims")
    check.add_argument("studies", nargs="*", metavar="STUDY", help="default: every stored study")
    check.add_argument(
        "--fresh", action="store_true", help="also simulate a slice of each study again, and fail on drift"
    )
    _plugins(check)
    _workers(check)

    report = add("report", "redraw tables, figures and pages from stored results, without simulating")
    report.add_argument("studies", nargs="*", metavar="STUDY", help="default: every stored study")
    _out(report)

    _out(add("prune", "remove the checkpoints that no study's latest run used"))
    _plugins(add("list", "show the shipped studies, methods, rules, measures, distributions and functions"))
    new = add("new", "write a study that runs as it is: a commented starter, or a design from the gallery")
    new.add_argument("name", metavar="NAME")
    new.add_argument("--from", dest="design", metavar="DESIGN", help="a design that `sims list` shows under Gallery")
    add("schema", "print the JSON Schema of a study, for editors")

    validate = add("validate", "check a study, and say its size, its path and roughly how long it takes")
    validate.add_argument("studies", nargs="+", metavar="FILE")
    _overrides(validate)

    replay = add("replay", "write one replication's data as CSV and print every estimate")
    replay.add_argument("study", metavar="STUDY")
    replay.add_argument("--cell", default="", help="as in n=100,rho=0.2")
    replay.add_argument("--rep", type=_count, required=True, metavar="R", help="the replication, from 1")
    _overrides(replay)
    _out(replay)


def _file_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of a text file that is not UTF-8 or UTF-16, as in cp1252")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where the file leaves it open"
    )
    parser.add_argument("--sheet", help="the Excel sheet, where there are several")


def _output_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--digits", type=int, metavar="N", help="with --format latex: the decimals (default: 3, or more where needed)"
    )
    parser.add_argument(
        "--plot-breakdown", metavar="FILE", help="plot one target's interval against a bound on the bias"
    )


def _fit_command(add: Any) -> None:
    fit = add("fit", "estimate, average and select on your own data")
    fit._negative_number_matcher = _NEGATIVE_NUMBER
    fit.add_argument("data", metavar="DATA", help="CSV (also gzipped), TSV, Stata .dta, Parquet, Feather or Excel")
    fit.add_argument("formula", nargs="?", metavar="FORMULA", help='as in "lwage ~ 1 + exper + [educ ~ z1 + z2]"')
    fit.add_argument("--model", metavar="FILE", help="in place of a formula: a YAML file's `model` and `estimators`")
    _plugins(fit)
    fit.add_argument(
        "--suspect", action="append", default=[], metavar="TERMS", help="a block of suspect instruments; may repeat"
    )
    fit.add_argument("--method", default="2sls", help="a method of `sims list` for a linear model (default: 2sls)")
    fit.add_argument(
        "--focus",
        action="append",
        help="what the weight and the selection serve: a coefficient, which may repeat, or one expression of them",
    )
    fit.add_argument(
        "--loss", metavar="MATRIX", help="the loss matrix over the focus; its diagonal, as in [1, 4]; gain or variance"
    )
    fit.add_argument("--plot-risk", metavar="FILE", help="plot the average's risk against the bias")
    fit.add_argument("--cluster", action="append", metavar="COL", help="cluster the errors by this column")
    fit.add_argument("--hac", metavar="LAGS", help="Newey–West errors with this many lags, or auto")
    fit.add_argument("--time", metavar="COL", help="each row's period, for lags and --hac (default: the file's order)")
    fit.add_argument(
        "--unit", metavar="COL", help="a panel's unit, within which lags and --hac run; else the default --cluster"
    )
    fit.add_argument(
        "--absorb",
        action="append",
        metavar="COL",
        help="partial out this column's fixed effects, or those of a:b; may repeat",
    )
    fit.add_argument("--weights", metavar="COL", help="sampling weights")
    fit.add_argument("--where", metavar="CONDITION", help="use these rows only, as in \"year >= 2000 and sex == 'f'\"")
    fit.add_argument("--missing", action="append", metavar="VALUE", help="a value that means missing; may repeat")
    fit.add_argument(
        "--controls", metavar="TERMS", help="with series or robinson: the variables of the unknown function"
    )
    fit.add_argument(
        "--rule",
        help="how to average, also by a plug-in (default: empirical_optimal for 2sls, GMM and GEL, else general)",
    )
    fit.add_argument("--criterion", default="fmsc", help="how to select: a rule of `sims list` (default: fmsc)")
    fit.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option of the method, rule or criterion, as in first_step=2sls or covariance=bootstrap",
    )
    fit.add_argument("--level", type=_number, default=0.95, help="of the intervals (default: 0.95)")
    fit.add_argument("--format", default="text", choices=["text", "json", "csv", "latex"])
    fit.add_argument(
        "--show-controls",
        action=argparse.BooleanOptionalAction,
        help="print the coefficients beyond the focus too (default: in LaTeX, but not in text)",
    )
    _output_settings(fit)
    fit.add_argument("--plot", metavar="FILE", help="also save the plot, as .png, .pdf or .svg")
    _file_settings(fit)


def _combine_command(add: Any) -> None:
    combine = add("combine", "combine a robust and an efficient estimate from any other program")
    combine._negative_number_matcher = _NEGATIVE_NUMBER
    for side in ("robust", "efficient"):
        combine.add_argument(
            f"--{side}",
            nargs="+",
            required=True,
            metavar=("FILE | EST", "SE"),
            help="an estimate and its standard error; or a file with a row for each coefficient: its name, the estimate, "
            "and its row of the covariance matrix",
        )
    combine.add_argument(
        "--cov", metavar="FILE | C", help="Cov(robust, efficient); or hausman, the efficient variance (the default)"
    )
    combine.add_argument(
        "--draws", metavar="FILE", help="paired bootstrap draws, one a row, in columns robust:NAME and efficient:NAME"
    )
    combine.add_argument("--focus", action="append", help="a coefficient, which may repeat, or one expression of them")
    combine.add_argument(
        "--loss", metavar="MATRIX", help="over the targets; its diagonal, as in [1, 4]; gain or variance"
    )
    combine.add_argument(
        "--rule", help="a rule or criterion of `sims list` (default: empirical_mse; for files, general)"
    )
    combine.add_argument(
        "--option", action="append", default=[], metavar="KEY=VALUE", help="an option of the rule, as in max_bias=0.02"
    )
    _plugins(combine)
    combine.add_argument("--level", type=_number, default=0.95, help="of the intervals (default: 0.95)")
    combine.add_argument("--interval", help="tail_split (the default), conservative, two_step, fixed_length or naive")
    combine.add_argument("--plot", metavar="FILE", help="also draw the risk against the bias, as .png, .pdf or .svg")
    combine.add_argument("--format", default="text", choices=["text", "json", "latex"])
    _output_settings(combine)
    _file_settings(combine)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sims",
        description="Monte Carlo studies of estimators that average or select between a robust and an efficient one.",
        epilog="Exit codes: 0 done, 1 a check failed, 2 bad input, 3 the run was stopped and can resume, "
        "4 something unforeseen, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"averaging-sims {sims.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )

    _study_commands(add)
    _fit_command(add)
    _combine_command(add)
    return parser


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The command's options. A formula may follow the flags, although argparse has by then taken it to be absent."""
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    if len(rest) == 1 and "~" in rest[0] and getattr(options, "formula", "") is None:
        options.formula = rest.pop()
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options
