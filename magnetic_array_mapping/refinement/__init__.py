"""Estimates pose errors together with the field."""
