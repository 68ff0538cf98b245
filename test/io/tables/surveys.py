"""Small CSV surveys for the readers' tests."""

from dataclasses import replace

import numpy as np

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.tables.csv_survey import read_csv_survey
from magnetic_array_mapping.settings import Settings

HEADER = ["t", "x", "y", "z", "bx", "by", "bz"]
VALUES = np.round(
    np.column_stack(
        [
            1_700_000_000 + 0.25 * np.arange(40),
            np.random.default_rng(0).uniform(-3, 3, (40, 3)),
            np.random.default_rng(1).uniform(-60, 60, (40, 3)),
        ]
    ),
    3,
)
ROWS = [[f"{value:.3f}" for value in row] for row in VALUES]


def text(rows=ROWS, header=HEADER, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows] if row is not None)


def read(folder, content, settings=None, need_poses=True):
    """All the frames of a file with this text or these bytes, and the tally."""
    path = folder / "survey.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    tally = Tally()
    batches = list(read_csv_survey(path, Settings().updated(settings or {}), tally, need_poses))
    names = ("positions", "readings", "quaternions", "times", "lever_arms")
    joined = {
        name: np.concatenate([getattr(batch, name) for batch in batches])
        for name in names
        if getattr(batches[0], name) is not None
    }
    return replace(batches[0], **joined), tally


def assert_is_clean(frames, rows=slice(None)):
    np.testing.assert_allclose(frames.times, VALUES[rows, 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(frames.positions, VALUES[rows, 1:4], rtol=1e-12)
    np.testing.assert_allclose(frames.readings[:, 0], VALUES[rows, 4:], rtol=1e-12)
