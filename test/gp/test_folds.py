import numpy as np

from magnetic_array_mapping.gp.folds import folds_of
from magnetic_array_mapping.simulation import paths


def test_some_folds_leave_out_short_stretches_and_the_others_long_passes():
    centres = paths.square_laps(3.0, 4, 960).positions
    lengths = []
    for fold in folds_of(centres, 1, 0.5):
        edges = np.flatnonzero(np.diff(np.r_[False, fold.is_held_out, False]))
        lengths.append(0.05 * np.median(np.diff(edges)[::2]))
        assert 0.1 < fold.is_held_out.mean() < 0.35
    np.testing.assert_allclose(lengths, [2.0, 2.0, 8.0, 8.0], rtol=0.1)
