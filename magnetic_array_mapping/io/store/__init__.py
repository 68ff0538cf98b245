"""The files that the package writes: maps, calibrations and exports."""
