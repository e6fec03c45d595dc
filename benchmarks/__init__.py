"""Speed as ratios within one run. `make bench` runs them all and rewrites the table in docs/performance.md."""
