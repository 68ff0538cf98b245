import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party recordings; see docs/development.md."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MAGMAP_DATA") or default)
    if not (folder / "floor").is_dir():
        pytest.skip(f"no real recordings in {folder}; set MAGMAP_DATA to their folder")
    return folder
