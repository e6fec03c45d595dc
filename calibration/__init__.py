"""`make calibrate`: the Monte Carlo engine turned on itself. See docs/calibration.md."""
