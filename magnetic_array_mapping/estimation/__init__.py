"""Finds the poses, the odometry's errors and the calibration together; see docs/estimator.md."""
