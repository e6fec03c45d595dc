PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: reproduce gallery test regression calibrate test-slow bench explore clean

reproduce: $(READY)
	$(BIN)/sims reproduce

# Designs from outside the five papers.
gallery: $(READY)
	$(BIN)/sims run $(wildcard configs/gallery/*.yaml)

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 -m "not slow and not regression"

# Simulates a slice of every study again, and compares it with the papers and the committed results.
# Planted faults first show that the comparison can fail.
regression: $(READY)
	$(BIN)/pytest -q -n 2 -m regression
	$(BIN)/sims check --fresh $(wildcard configs/*.yaml configs/gallery/*.yaml)

# Checks errors, intervals and tests by simulation, for every pair of options. See docs/calibration.md.
calibrate: $(READY)
	$(BIN)/python -m calibration

test-slow: $(READY)
	$(BIN)/pytest -q -m slow

bench: $(READY)
	$(BIN)/python -m benchmarks

# The side studies behind docs/findings.md. Their output is not committed.
explore: $(READY)
	$(BIN)/sims run $(wildcard configs/explorations/*.yaml) --plugin configs/explorations/stacked_weights.py --out explored

# Forgets every checkpoint, so that the next run simulates afresh.
clean:
	rm -rf results/.store quick explored calibrated

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[test]"
	touch $@
