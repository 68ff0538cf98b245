"""Map the indoor magnetic field from a magnetometer array with uncertain poses."""

__version__ = "0.1.0"
