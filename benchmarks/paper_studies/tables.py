"""The results as Markdown tables."""

from __future__ import annotations

import numpy as np

from ..common import markdown
from ..refinement.seeds import with_error
from .runs import COMPARED, Sweep


def table(sweep: Sweep, variable: str) -> str:
    """Means over the seeds, with standard errors. The paired difference decides the order."""
    columns = {variable: [f"{value:g}" for value in sweep.values]}
    for method, name in COMPARED.items():
        columns[f"RMSE, {name}"] = list(map(with_error, sweep.of(method, "rmse").T))
    difference = sweep.of("array_nigp", "rmse") - sweep.of("nigp", "rmse")
    columns["Difference"] = list(map(with_error, difference.T))
    columns["Band, refined"] = list(map(with_error, sweep.of("refined", "band").T))
    columns["Fell back"] = [f"{1 - share:.0%}" for share in sweep.of("refined", "refined").mean(0)]
    for title, measure, describe in [
        ("Variance", "variance", lambda seeds: with_error(seeds, 4)),
        ("Band", "band", lambda seeds: with_error(seeds, 2)),
        ("Converged", "converged", lambda seeds: f"{seeds.mean():.0%}"),
        ("Median rounds", "rounds", lambda seeds: f"{np.median(seeds):g}"),
    ]:
        pairs = zip(sweep.of("nigp", measure).T, sweep.of("array_nigp", measure).T, strict=True)
        columns[title] = [" / ".join(map(describe, pair)) for pair in pairs]
    return markdown(list(columns), zip(*columns.values(), strict=True))
