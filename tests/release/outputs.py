"""Turns what commands print and functions return into plain values, for the programs of every release."""

import contextlib
import io
import json
import shlex

from sims.cli import main


def command(line, code=0):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
    assert found == code, (line, printed.getvalue())
    return printed.getvalue()


def rows(frame, numbers=("value", "mcse", "reps", "failed")):
    """Each row's numbers under its labels."""
    numbers = [name for name in numbers if name in frame]
    labels = frame.drop(columns=numbers)
    keys = (",".join(map(str, row)) for row in labels.itertuples(index=False))
    return {"columns": list(frame), **dict(zip(keys, frame[numbers].to_numpy().tolist(), strict=True))}


def described(result):
    tables = ("params", "std_errors", "lower", "upper", "j_tests", "first_stage", "singles", "criteria")
    found = {name: table.to_dict() for name in tables if (table := getattr(result, name)) is not None}
    plain = ("nobs", "dropped", "method", "errors", "rule", "criterion", "focus", "level", "weight", "selected")
    return found | {name: getattr(result, name) for name in (*plain, "dominance", "gain_ratio", "two_step")}


def flattened(value, path=""):
    """Path → plain value. Notes are prose, which may be reworded."""
    if isinstance(value, dict):
        parts = (flattened(item, f"{path}/{key}") for key, item in value.items() if key != "notes")
        return {key: item for part in parts for key, item in part.items()}
    return {path: json.loads(json.dumps(value, default=lambda each: each.item()))}
