"""The built-in measures. Each module offers its own under `ENTRIES`, by their names in YAML."""

from sims.entries import gathered
from sims.study.measure import AnyKind

MEASURES: dict[str, AnyKind] = gathered(__name__, "ENTRIES", {})
