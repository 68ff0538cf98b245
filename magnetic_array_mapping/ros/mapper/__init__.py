"""The magnetic_mapper node."""
