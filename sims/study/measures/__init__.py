"""The built-in measures. Each module offers its own under `ENTRIES`, by their names in YAML."""

from sims.entries import gathered
from sims.study.measure import Measure

MEASURES: dict[str, Measure] = gathered(__name__, "ENTRIES", {})
