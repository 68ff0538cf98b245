import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.config import load_settings
from magnetic_array_mapping.io.parameter_file import node_sections
from magnetic_array_mapping.settings import Settings

OURS = "{ros__parameters: {method: gp, kernel: {length_scale: 5e-1}}}"
NODE_FILE = """\
magnetic_mapper:  # Küche
  ros__parameters:
    use_sim_time: true
    qos_overrides./tf.publisher.depth: 5
    method: gp
    kernel:
      length_scale: 0.5
"""
EXPECTED = Settings().updated({"method": "gp", "kernel.length_scale": 0.5})


def load(folder, content, *assignments):
    path = folder / "parameters.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(path, assignments)


FORMS = {
    "node": NODE_FILE,
    "wildcard": f"/**: {OURS}",
    "full name": f"/robot/magnetic_mapper: {OURS}",
    "namespace": f"robot:\n  magnetic_mapper: {OURS}",
    "wildcard namespace": f"/**/magnetic_mapper: {OURS}",
    "renamed": f"floor_mapper: {OURS}\namcl: {{ros__parameters: {{alpha1: 0.2, method: x}}}}",
    "other nodes": f"{NODE_FILE}amcl: {{ros__parameters: {{method: beam}}}}",
    "other namespace": f"{NODE_FILE}/other/**: {{ros__parameters: {{method: nigp}}}}",
    "shared": f"/**: {{ros__parameters: {{robot_name: r2, method: nigp}}}}\n{NODE_FILE}",
    "two robots alike": f"/a/magnetic_mapper: {OURS}\n/b/magnetic_mapper: {OURS}",
    "plain": "method: gp\nkernel.length_scale: 0.5\nuse_sim_time: true",
    "group twice": "kernel: {length_scale: 0.5}\nmethod: gp\nkernel: {noise_std: null}",
    "merge key": "<<: {method: nigp, kernel.length_scale: 0.5}\nmethod: gp",
    "document marks": f"---\n{NODE_FILE}---\n",
    "mark and crlf": NODE_FILE.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": NODE_FILE.encode("utf-16"),
    "cp1252": NODE_FILE.encode("cp1252"),
    "pasted from the web": NODE_FILE.replace(" ", "\xa0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_settings(tmp_path, form):
    assert load(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize("content", ["", "# nothing\n", "magnetic_mapper:\n  ros__parameters:\n"])
def test_an_empty_file_gives_the_defaults(tmp_path, content):
    assert load(tmp_path, content) == Settings()


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))
FAULTS = {
    "nearest name is kernel.length_scale": NODE_FILE.replace("length", "lenght"),
    "no setting metod": f"/**: {{ros__parameters: {{metod: gp}}}}\n{NODE_FILE}",
    "two underscores": NODE_FILE.replace("__", "_"),
    "solver stands outside ros__parameters": NODE_FILE + "  solver: exact\n",
    "line 8: method is given twice": NODE_FILE + "    method: nigp\n",
    "kernel.length_scale is given twice": NODE_FILE + "    kernel.length_scale: 2\n",
    "line 2: .*tabs": "kernel:\n\tlength_scale: 1\n",
    "line 1: .*not UTF-8": "map_frame: Küche".encode("cp1252"),
    "from line 1": "array.offsets: [1, 2\nmethod: gp\n",
    "name: value": "method = gp\n",
    "no section for magnetic_mapper": "amcl: {ros__parameters: {alpha1: 0.2}}",
    "differ": f"/a/magnetic_mapper: {OURS}\n/b/magnetic_mapper: {OURS.replace('gp', 'nigp')}",
    "constructor": "method: !!python/name:len",
    "100,000 values": BOMB,
    "past the limit": "method: &a [*a]",
    "32 levels": "[ " * 40 + "] " * 40,
    "500 nodes": "".join(f"n{number}: {OURS}\n" for number in range(501)),
    "4 MB": "#" * 5_000_000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_file(tmp_path, message):
    with pytest.raises(MappingError, match=rf"parameters\.yaml.*{message}"):
        load(tmp_path, FAULTS[message])


def test_the_node_gets_every_section_with_the_parameters_of_ros(tmp_path):
    path = tmp_path / "parameters.yaml"
    path.write_text(f"/**: {{ros__parameters: {{use_sim_time: true, robot: r2}}}}\nns/a: {OURS}")
    assert node_sections(path) == [
        ("/**", {"use_sim_time": True}),
        ("/ns/a", {"method": "gp", "kernel.length_scale": "5e-1"}),
    ]


def test_assignments_are_yaml_and_override_the_file(tmp_path):
    words = ["method=nigp", "pose.position_std=[1, 2e-2, 0]", "map_frame=07", "grid.period:=010"]
    settings = load(tmp_path, NODE_FILE, *words, "csv.columns=[x=a b]", "kernel.length_scale=")
    assert (settings.method, settings.map_frame, settings.grid.period) == ("nigp", "07", 10)
    assert settings.pose.position_std == (1, 0.02, 0)
    assert (settings.csv.columns, settings.kernel.length_scale) == (("x=a b",), None)


@pytest.mark.parametrize(
    ("word", "message"),
    [("method", "NAME=VALUE"), ("solvr=exact", "nearest name is solver"), ("method=[", "--set")],
)
def test_a_faulty_assignment(word, message):
    with pytest.raises(MappingError, match=message):
        load_settings(None, [word])


def test_a_relative_path_is_sought_beside_the_file_and_then_where_we_are(tmp_path, monkeypatch):
    (tmp_path / "board.yaml").touch()
    monkeypatch.setenv("HOME", "/home/robot")
    settings = load(tmp_path, "calibration_file: board.yaml\npose.file: poses.tum")
    assert settings.calibration_file == str(tmp_path / "board.yaml")
    assert settings.pose.file == "poses.tum"
    settings = load(tmp_path, "pose.file: ~/poses.tum", "calibration_file=board.yaml")
    assert settings.calibration_file == "board.yaml"
    assert settings.pose.file == "/home/robot/poses.tum"


@given(start=st.integers(0, len(NODE_FILE)), put=st.text("[]{}:&*!-?,'\"#\n\t 1a\0", max_size=6))
def test_a_damaged_file_gives_valid_settings_or_a_message(tmp_path_factory, start, put):
    with contextlib.suppress(MappingError):
        settings = load(tmp_path_factory.getbasetemp(), NODE_FILE[:start] + put + NODE_FILE[start:])
        assert Settings().updated(settings.as_dict()) == settings
