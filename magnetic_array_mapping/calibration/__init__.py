"""The ellipsoid fit, and applying a calibration."""
