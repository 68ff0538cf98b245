"""Names of version 0.1 that the package no longer uses itself, as adapters over today's code.

`moved.py` imports one when a program asks for it. Nothing else may.
"""
