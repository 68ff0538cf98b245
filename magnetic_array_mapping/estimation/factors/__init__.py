"""The terms of the objective, one to a file. Each gives whitened errors and their Jacobians."""
