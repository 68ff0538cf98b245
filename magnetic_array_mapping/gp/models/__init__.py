"""Models of the field."""
