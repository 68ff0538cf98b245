import numpy as np

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.mapping.verdict.steps import switches
from magnetic_array_mapping.mapping.verdict.tracks import tracks_of
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField


def test_long_strides_over_a_steep_field_are_no_switching_motor():
    field = DipoleField(np.array([[2.0, 0, -0.6], [6, 0, -0.6], [10, 0, -0.6]]), np.eye(3)[[2] * 3])
    along = np.arange(0.0, 12.0, 0.05)
    is_skipped = np.isin(np.arange(len(along)), np.add.outer([33, 125, 193], np.arange(3)))
    positions = np.outer(along[~is_skipped], [1.0, 0.0, 0.0])
    path = paths.Path(positions, np.tile([0.0, 0.0, 0.0, 1.0], (len(positions), 1)))
    mapper = Mapper(Settings().updated({"keyframe.distance": 0}))
    mapper.add(record(field, path, np.random.default_rng(0), offsets=np.zeros((1, 3))))
    assert not len(switches(tracks_of(mapper.snapshot().keyframes))[0])
