"""The built-in methods. Each module offers its own under `ENTRIES`, by their names in YAML."""

from sims.entries import gathered
from sims.estimation.method import Method

METHODS: dict[str, type[Method]] = gathered(__name__, "ENTRIES", {})
