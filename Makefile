PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
TOOLS := .venv/.tools
# The pinned versions have wheels up to Python 3.14. A later one gets the newest versions.
PINNED := $(shell $(PYTHON) -c 'import sys; print("--constraint constraints.txt" * (sys.version_info < (3, 15)))')
INSTALL := $(BIN)/pip install --quiet $(PINNED) --editable

.PHONY: reproduce gallery test test-processes regression calibrate test-slow bench explore clean

reproduce: $(READY)
	$(BIN)/sims reproduce

# Designs from outside the five papers.
gallery: $(READY)
	$(BIN)/sims run $(wildcard configs/gallery/*.yaml)

test: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 -m "not (slow or regression or processes or identities)"

# Starts and kills workers, schedulers and whole runs.
test-processes: $(TOOLS)
	$(BIN)/pytest -q -n 2 -m processes

# Simulates a slice of every study again, and compares it with the papers and the committed results.
# Its tests do the same for the releases, and show that the comparison can fail.
regression: $(TOOLS)
	$(BIN)/pytest -q -n 2 -m regression
	$(BIN)/sims check --fresh $(wildcard configs/*.yaml configs/gallery/*.yaml)

# Checks errors, intervals and tests by exact identities and by simulation, for every pair of options. See docs/calibration.md.
calibrate: $(TOOLS)
	$(BIN)/pytest -q -n 2 -m identities
	$(BIN)/python -m calibration

test-slow: $(TOOLS)
	$(BIN)/pytest -q -m slow

bench: $(TOOLS)
	$(BIN)/python -m benchmarks

# The side studies behind docs/findings.md. Their output is not committed.
explore: $(READY)
	$(BIN)/sims run $(wildcard configs/explorations/*.yaml) --plugin configs/explorations/stacked_weights.py --out explored

# Forgets every checkpoint, so that the next run simulates afresh.
clean:
	rm -rf results/.store quick explored calibrated

# An editable install leaves the bytecode to the first import, which some machines are told not to write.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	$(BIN)/python -m compileall -q dgp estimators runners sims
	touch $@

$(TOOLS): $(READY)
	$(INSTALL) ".[test]"
	touch $@
