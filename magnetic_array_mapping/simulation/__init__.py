"""Simulated fields, paths and sensors for the demo, the tests and the benchmarks."""
