import pytest

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.ros.player import MCAP_PLUGIN, player_options


def test_the_progress_bar_is_turned_off_only_where_the_player_has_one(tmp_path):
    flag = "--progress-bar-update-rate"
    assert player_options(tmp_path, [], f"[--rate RATE] [{flag} Hz]") == [flag, "0"]
    assert player_options(tmp_path, [], "[--rate RATE]") == []


def test_mcap_needs_its_plugin_and_a_bare_file_its_storage_named(tmp_path):
    (file := tmp_path / "run_0.mcap").touch()
    for bag in (tmp_path, file):
        with pytest.raises(MappingError, match=MCAP_PLUGIN):
            player_options(bag, [], "")
    assert player_options(tmp_path, [MCAP_PLUGIN], "") == []
    assert player_options(file, [MCAP_PLUGIN], "") == ["--storage", "mcap"]
