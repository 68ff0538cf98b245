"""The solvers: evidence and a model in, a posterior out."""

from ...moved import former_names

__getattr__ = former_names(__name__)
