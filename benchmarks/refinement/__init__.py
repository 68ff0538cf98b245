"""Pose refinement against the paper's methods, and the honesty of the variance."""
