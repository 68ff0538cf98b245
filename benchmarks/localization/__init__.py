"""Measures the localizer."""
