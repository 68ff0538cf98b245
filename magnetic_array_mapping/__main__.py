"""`python -m magnetic_array_mapping` is `magmap`."""

from .cli.main import program

program()
