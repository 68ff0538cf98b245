"""The simulated_robot node."""
