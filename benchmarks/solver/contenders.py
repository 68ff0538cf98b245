"""Fits one contender and predicts the mean. Run as: NAME DATA.npz.

This package learns its hyperparameters inside the timed part. The others are handed them.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

Data = Mapping[str, Any]
Result = tuple[np.ndarray, str]


def ours(data: Data) -> Result:
    from magnetic_array_mapping import Frames, Mapper

    mapper = Mapper()  # which takes the magnitude model, as it is given only magnitudes
    mapper.add(Frames(data["positions"], data["values"], data["offsets"], data.get("quaternions")))
    return mapper.finish().mean(data["points"]), "the magnitude model"


def our_exact_gp(data: Data) -> Result:
    from magnetic_array_mapping import Frames, Mapper, Settings

    points, values, note = _affordable(data)
    kernel = {name: float(data[name]) for name in ("length_scale", "signal_std", "noise_std")}
    plain = {"keyframe.distance": 0, "input.reject_outliers": False, "kernel": kernel}
    mapper = Mapper(Settings().updated({"method": "gp", "solver": "exact", **plain}))
    mapper.add(Frames(points, values[:, None], np.zeros((1, 3))))
    return mapper.finish().mean(data["points"]), note


def scikit_learn(data: Data) -> Result:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF

    points, values, note = _affordable(data)
    kernel = float(data["signal_std"]) ** 2 * RBF(float(data["length_scale"]))
    model = GaussianProcessRegressor(kernel, alpha=float(data["noise_std"]) ** 2, optimizer=None)
    with threadpool_limits(1):  # at this size, OpenBLAS's threaded Cholesky factor may crash
        model.fit(points, values - values.mean())
    return model.predict(data["points"]) + values.mean(), f"{note}, one thread"


def _affordable(data: Data) -> tuple[np.ndarray, np.ndarray, str]:
    points, values = data["sensors"].reshape(-1, 3), data["values"].ravel()
    rows = np.sort(np.random.default_rng(0).permutation(len(values))[: int(data["most_exact"])])
    return points[rows], values[rows], f"{len(rows):,} readings"


def gpytorch_model(kind: str, data: Data) -> Result:
    import gpytorch
    import torch

    points, values = data["sensors"].reshape(-1, 3), data["values"].ravel()
    length, tests = float(data["length_scale"]), data["points"]
    axes = np.ptp(points, axis=0) > length  # a flat survey needs no third axis
    points, tests = points[:, axes], tests[:, axes]
    kernel = gpytorch.kernels.RBFKernel(ard_num_dims=int(axes.sum())).double()
    kernel.lengthscale = length
    likelihood = gpytorch.likelihoods.GaussianLikelihood(
        noise_constraint=gpytorch.constraints.Positive()
    ).double()
    likelihood.noise = float(data["noise_std"] / data["signal_std"]) ** 2
    if kind == "kiss":
        both = np.vstack([points, tests])
        low, high = both.min(axis=0) - 2 * length, both.max(axis=0) + 2 * length
        sizes = np.ceil((high - low) / (0.5 * length)).astype(int).tolist()
        bounds = list(zip(low.tolist(), high.tolist(), strict=True))
        kernel = gpytorch.kernels.GridInterpolationKernel(kernel, sizes, len(sizes), bounds)
        note = f"a grid of {' × '.join(map(str, sizes))}"
    else:
        firsts = np.unique(np.floor(points / length), axis=0, return_index=True)[1]
        # Its features are a dense matrix of readings by inducing points.
        rows = np.sort(np.random.default_rng(0).permutation(len(values))[:100_000])
        inducing, points, values = torch.tensor(points[firsts]), points[rows], values[rows]
        kernel = gpytorch.kernels.InducingPointKernel(kernel, inducing, likelihood)
        note = f"{len(firsts):,} inducing points, {len(rows):,} readings"

    class Model(gpytorch.models.ExactGP):
        def forward(self, x: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(x[:, 0] * 0, self.kernel(x))

    scale = float(data["signal_std"])
    model = Model(torch.tensor(points), torch.tensor((values - values.mean()) / scale), likelihood)
    model.kernel = kernel
    model.double().eval()
    with torch.no_grad(), gpytorch.settings.skip_posterior_variances(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its conjugate gradients may stop at their limit
        return model(torch.tensor(tests)).mean.numpy() * scale + values.mean(), note


CONTENDERS = {
    "This package": ("magnetic_array_mapping.mapping.mapper", ours),
    "This package's exact GP": ("magnetic_array_mapping.mapping.mapper", our_exact_gp),
    "scikit-learn's exact GP": ("sklearn.gaussian_process", scikit_learn),
    "GPyTorch's KISS-GP": ("gpytorch", partial(gpytorch_model, "kiss")),
    "GPyTorch's SGPR": ("gpytorch", partial(gpytorch_model, "sgpr")),
}


def main(name: str, file: str) -> None:
    library, fit = CONTENDERS[name]
    import_module(library)
    data = dict(np.load(file))
    start = time.perf_counter()
    mean, note = fit(data)
    seconds = time.perf_counter() - start
    print(json.dumps([note, seconds, float(np.sqrt(np.mean((mean - data["truth"]) ** 2)))]))


if __name__ == "__main__":
    main(*sys.argv[1:])
