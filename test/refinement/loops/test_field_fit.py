"""One sensor's path is fitted to the field between its passes."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.refinement.loops import local_field
from magnetic_array_mapping.refinement.loops.layout import Layout
from magnetic_array_mapping.refinement.loops.neighbourhoods import neighbourhoods
from magnetic_array_mapping.refinement.loops.stations import stations_of
from magnetic_array_mapping.refinement.loops.track import track_of
from magnetic_array_mapping.simulation.odometry import Odometry

from .drives import FINE, GOOD, drive, lanes_apart, wandering_laps


@pytest.mark.parametrize("seed", [1, 2])
def test_passes_that_wander_are_not_pulled_onto_one_line(seed):
    assert drive(wandering_laps, GOOD, seed, magnitudes=True).ratio() < 0.85


def test_close_lanes_correct_each_other_without_a_loop():
    survey = drive(lanes_apart(0.3), Odometry(0.02, 0.005, gyro_bias=0.002), seed=1)
    assert not len(survey.closed()[1].loops)
    assert survey.ratio() < 0.7


def test_a_path_that_hardly_fits_better_is_not_taken():
    assert drive(lanes_apart(0.2), FINE, seed=35, magnitudes=True).ratio() == 1.0


def test_the_costs_pull_as_the_likelihood_does():
    stations = stations_of(track_of(drive(wandering_laps, GOOD).keyframes()))
    layout, strengths = Layout.measured(stations), local_field.strengths_of(stations)
    near = neighbourhoods(stations, layout, np.arange(len(stations)))[0]
    near = replace(near, **{name: getattr(near, name)[50:51] for name in ("samples", "is_there")})
    is_moved = np.arange(len(stations)) == near.samples[0, -3]  # of another pass

    def predicted(shift=0.0, turn=0.0):
        points, turns = layout.points + shift * is_moved, layout.turns + turn * is_moved
        moved = Layout(points, layout.heights, turns)
        return local_field.Prediction(stations, moved, near, strengths, local_field.USUAL_SIZES)

    here, step = predicted(), 1e-6
    pull, twist = here.by_shift()[0, -3] @ here.costs[0], here.by_turn()[0, -3] @ here.costs[0, :2]
    changes = [p.log_odds() for p in (predicted(step), predicted(1j * step), predicted(turn=step))]
    slopes = (here.log_odds() - np.array(changes)) / step
    assert slopes == pytest.approx([pull.real, pull.imag, twist], rel=0.01)
