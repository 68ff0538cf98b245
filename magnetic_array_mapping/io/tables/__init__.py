"""Delimited text as people, loggers and spreadsheets save it, read as chunks of numbers."""
