"""Finds the lag, the mount and the sensors' errors from a survey; see docs/calibration.md."""
