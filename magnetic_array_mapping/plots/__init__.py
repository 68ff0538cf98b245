"""Pictures of maps, calibrations and residuals."""
