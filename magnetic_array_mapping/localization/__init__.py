"""Finding a pose in a saved map; see docs/localization.md."""
