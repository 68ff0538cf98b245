"""The vector model: its accuracy on real and simulated data, and its sparse solver."""
