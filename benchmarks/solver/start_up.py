"""What any program that solves with SciPy pays before it starts."""

import scipy.linalg
import scipy.spatial  # noqa: F401
