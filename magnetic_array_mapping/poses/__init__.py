"""Poses: interpolation, tf, covariances and drift rates, and the frames that carry them."""
