"""Benchmarks and studies. Run each from the root, as `python -m benchmarks.NAME`."""
