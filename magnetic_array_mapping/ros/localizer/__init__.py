"""The magnetic_localizer node."""
