"""From raw readings and poses to calibrated keyframes. Imports NumPy and SciPy only."""
