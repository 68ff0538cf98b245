import pytest

from magnetic_array_mapping import MappingError
from magnetic_array_mapping.gp.models.magnitude import MagnitudeModel
from magnetic_array_mapping.gp.solvers.choice import resolve


def test_auto_picks_by_size():
    assert [resolve("auto", readings, MagnitudeModel) for readings in (1200, 6000)] == [
        "exact",
        "sparse",
    ]


def test_the_exact_solver_refuses_a_job_too_large_and_names_the_alternative():
    with pytest.raises(MappingError, match=r"8000.0 GB .* Set solver to sparse"):
        resolve("exact", 1_000_000, MagnitudeModel)
