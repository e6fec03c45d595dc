"""Our packages `dgp`, `estimators` and `runners` have names that users give their own files too."""

import sys
from importlib.util import find_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parent.parent


def _shadow() -> Path | None:
    for name in ("dgp", "estimators", "runners"):
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _HOME / name:
            return Path(spec.origin)
    return None


def guard() -> None:
    """Raise ImportError if a user's module would be imported in place of one of our packages."""
    # Under `python -m sims` the working folder leads the path only by convention, so it can go last.
    if _shadow() and sys.argv[:1] == ["-m"] and "sims" in sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]:
        sys.path.append(sys.path.pop(0))
    if shadow := _shadow():
        raise ImportError(
            f"{shadow} shadows a package of the same name that averaging-sims needs. "
            "Rename it (to my_estimators.py or my_dgp.py, say), or start Python in another folder."
        )
