"""From a checked configuration to tallies of replications and their summary."""
