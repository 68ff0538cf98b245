"""The mapper, with its full solve and its live update."""
