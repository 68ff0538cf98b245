"""The solvers: evidence and a model in, a posterior out."""
