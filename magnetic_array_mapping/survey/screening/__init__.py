"""Finds bad readings and bad poses among keyframes."""
