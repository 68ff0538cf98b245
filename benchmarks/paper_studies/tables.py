"""The results as Markdown tables."""

from __future__ import annotations

import numpy as np

from ..common import markdown
from .runs import METHODS, Sweep


def table(sweep: Sweep, variable: str) -> str:
    """Means over the seeds. The paired difference, with its standard error, decides the order."""
    difference = sweep.of("array_nigp", "rmse") - sweep.of("nigp", "rmse")
    errors = difference.std(axis=0, ddof=1) / np.sqrt(len(difference))
    columns = {variable: [f"{value:g}" for value in sweep.values]}
    for method, name in METHODS.items():
        columns[f"RMSE, {name}"] = [f"{mean:.3f}" for mean in sweep.of(method, "rmse").mean(axis=0)]
    columns["Difference"] = [
        f"{mean:+.3f} ± {error:.3f}"
        for mean, error in zip(difference.mean(axis=0), errors, strict=True)
    ]
    for title, measure, average, style in [
        ("Variance", "variance", np.mean, "#.3g"),
        ("Band", "band", np.mean, ".2f"),
        ("Converged", "converged", np.mean, ".0%"),
        ("Median rounds", "rounds", np.median, "g"),
    ]:
        pairs = zip(
            *(average(sweep.of(method, measure), axis=0) for method in ("nigp", "array_nigp")),
            strict=True,
        )
        columns[title] = [f"{nigp:{style}} / {array:{style}}" for nigp, array in pairs]
    return markdown(list(columns), zip(*columns.values(), strict=True))
