"""A few seeds of the paper's studies. docs/paper.md has the full runs of the same orderings."""

import numpy as np
import pytest

from benchmarks.paper_studies import runs
from benchmarks.paper_studies.__main__ import main
from magnetic_array_mapping.simulation import studies


def means(sweep, measure):
    """NIGP's and Algorithm 1's."""
    return [sweep.of(method, measure).mean(axis=0) for method in ("nigp", "array_nigp")]


@pytest.fixture(scope="module")
def by_variance():
    return runs.over_input_variance(range(8), [0.0, 0.005, 0.25])


def test_a_case_uses_every_reading():
    assert studies.line_case(0, 0.25).build(method="gp").report["readings"] == 300
    assert studies.board_case(0, 4.0, 0.2).build(method="gp").report["readings"] == 1200


def test_algorithm_1_wins_at_small_input_variance_and_loses_at_large(by_variance):
    nigp, array = means(by_variance, "rmse")
    assert array[0] == pytest.approx(nigp[0])
    assert array[1] < nigp[1] and array[2] > nigp[2]
    assert (np.diff(nigp) > 0).all() and (np.diff(array) > 0).all()


def test_the_iteration_converges_only_at_small_input_variance(by_variance):
    for converged in means(by_variance, "converged"):
        assert converged[1] > 0.8 and converged[2] < 0.2


def test_a_longer_array_lowers_the_error_and_turns_the_order_of_the_variances():
    sweep = runs.over_array_length(range(8), [0.0, 2.0], 0.01)
    nigp, array = means(sweep, "rmse")
    assert array[1] < array[0] and array[1] < nigp[1]
    nigp, array = means(sweep, "variance")
    assert array[0] > nigp[0] and array[1] < nigp[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_single_array_gives_the_plain_gps_mean_which_is_the_shifted_truth(seed):
    gaps = runs.single_array_gaps(seed)
    assert gaps["Algorithm 1"] < 1e-6 and gaps["the shifted truth"] < 0.01 < gaps["NIGP"]


def test_on_the_board_algorithm_1_wins_and_scatter_lowers_the_variance():
    sweep = runs.over_beta(range(2), [0.01, 0.05], 3.0)
    nigp, array = means(sweep, "rmse")
    assert (array < nigp).all()
    for variance in means(sweep, "variance"):
        assert variance[1] < variance[0]


def test_the_command_prints_tables_and_draws_figures(tmp_path, capsys):
    folders = ["--results", str(tmp_path), "--images", str(tmp_path), "--data", str(tmp_path)]
    main([*folders, "--runs", "2", "--only", "input_variance", "single_array", "floor"])
    printed = capsys.readouterr().out
    assert "\n| 0.25 | 0." in printed and "Skipped: no recordings" in printed
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "paper_input_variance.png",
        "paper_single_array.png",
        "refinement_studies.png",
    }
