"""The same survey as other programs save it gives the same frames, or a message with the line."""

import codecs
import contextlib
import gzip
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.api import build_map
from magnetic_array_mapping.errors import MappingError

from .surveys import HEADER, ROWS, VALUES, assert_is_clean, read, text

CLEAN = text()
BODY = text(header=None)
COMMAS = [[cell.replace(".", ",") for cell in row] for row in ROWS]


def with_times(write, header="t", delimiter=",", rows=ROWS):
    rows = [[write(time), *row[1:]] for time, row in zip(VALUES[:, 0], rows, strict=True)]
    return text(rows, [header, *HEADER[1:]], delimiter)


def date(time, hours=0):
    return datetime.fromtimestamp(time, timezone(timedelta(hours=hours)))


def with_line(number, line):
    lines = CLEAN.splitlines(keepends=True)
    return "".join([*lines[: number - 1], line + "\n", *lines[number - 1 :]])


FORMS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": ("Küche\n" + CLEAN.replace("bx", "bx (µT)")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "zeros at the end": CLEAN + "\0" * 3_000_000,
    "stray zero": with_line(3, "# a\0b"),
    "tabs": text(delimiter="\t"),
    "spaces": text(delimiter="   "),
    "very many spaces": text(delimiter=" ").replace(" ", " " * 500_000, 1),
    "semicolons": text(delimiter=";"),
    "bars": text(delimiter=" | "),
    "comma and space": text(delimiter=", "),
    "comma and tab": text(delimiter=",\t"),
    "decimal commas": text(COMMAS, delimiter=";"),
    "decimal commas, tabs": text(COMMAS, delimiter="\t"),
    "decimal commas, spaces": text(COMMAS, delimiter=" "),
    "decimal commas, quoted": text([[f'"{cell}"' for cell in row] for row in COMMAS]),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "upper case": CLEAN.upper(),
    "hash header": "# " + CLEAN,
    "hash header with spaces": "# " + " ".join(HEADER) + "\n" + BODY,
    "percent header": "%time" + CLEAN[1:],
    "title": "Survey of 2024-03-01, hall 2\n\n" + CLEAN,
    "padded title": "2024-03-01,,,,,,\n,,,,,,\n" + CLEAN,
    "notes above": "rate,50\norigin,1.5,2.5\n# x, y in metres\n" + CLEAN,
    "title that names columns": "x and y of the robot\n" + text(delimiter=" "),
    "comments": with_line(9, "# paused, 3 s") + "# end\n",
    "remark": CLEAN.replace(ROWS[3][-1] + "\n", ROWS[3][-1] + "  # door\n"),
    "empty rows": with_line(5, "\n,,,,,,\n  ") + "\n\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": with_line(20, ",".join(HEADER)),
    "row of units": with_line(2, "s,m,m,m,uT,uT,uT"),
    "row of dashes": with_line(2, "-,-,-,-,-,-,-"),
    "units twice": with_line(2, "s,m,m,m,uT,uT,uT").replace("x,", "x [m],", 1),
    "hash on a later name": text([row[::-1] for row in ROWS], [*HEADER[:0:-1], "#timestamp"]),
    "index column": text([[str(i), *row] for i, row in enumerate(ROWS)], ["", *HEADER]),
    "text column": text([[*row, '"a, b 1 2 3"'] for row in ROWS], [*HEADER, "note"]),
    "other order": text([row[::-1] for row in ROWS], HEADER[::-1]),
    "unicode minus": CLEAN.replace("-", "−"),
    "grouped thousands": with_times(lambda t: f'"{t:,.3f}"'),
    "nanoseconds": with_times(lambda t: str(round(t * 1000) * 10**6), "timestamp"),
    "milliseconds": with_times(lambda t: str(round(t * 1000))),
    "iso": with_times(lambda t: date(t).isoformat().replace("+00:00", "Z")),
    "iso with zone": with_times(lambda t: date(t, -5.5).isoformat()),
    "iso with space": with_times(lambda t: str(date(t))[:-6], delimiter=" "),
    "iso with comma": with_times(lambda t: str(date(t)).replace(".", ","), "t", ";", COMMAS),
    "units in the header": text(
        [[str(value) for value in row] for row in VALUES * [1, 1e3, 100, 1, 1e3, 1e3, 1e3]],
        ["t [s]", "x [mm]", "y_cm", "z (m)", "B_x [nT]", "by_nT", "Bz (nT)"],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_frames(tmp_path, form):
    frames, tally = read(tmp_path, FORMS[form])
    assert_is_clean(frames)
    assert (tally.dropped(), tally.warnings()) == ({}, [])


def test_a_cut_anywhere_in_the_last_row_costs_only_that_row(tmp_path):
    for lost in range(2, len(",".join(ROWS[-1])) + 1):
        frames, tally = read(tmp_path, CLEAN[:-lost])
        assert_is_clean(frames, slice(-1))
        assert tally.dropped() == {"rows": {"cut_short": 1}}
        assert "line 41" in tally.warnings()[0]


def test_a_cut_before_an_unread_last_column(tmp_path):
    content = text([[*row, "7"] for row in ROWS], [*HEADER, "counter"])
    assert_is_clean(read(tmp_path, content[:-5])[0], slice(-1))


def test_a_spreadsheets_days_are_not_taken_for_seconds(tmp_path):
    frames, tally = read(tmp_path, with_times(lambda t: f"{t / 86400 + 25569:.10f}"))
    np.testing.assert_allclose(np.diff(frames.times), 0.25, atol=1e-4)
    assert "days" in tally.warnings()[0]


def test_a_footer_is_skipped_and_counted(tmp_path):
    frames, tally = read(tmp_path, CLEAN + "End of export\n")
    assert_is_clean(frames)
    assert tally.dropped() == {"rows": {"text": 1}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line(7, "1,2,3"), "line 7: 3 cells, but the header has 7"),
        (with_line(7, "1,2,3,4,5,6,7,8"), "line 7: 8 cells"),
        (with_line(2, "1,2,3,4,5,six,7"), "line 2: column by is 'six'"),
        (with_line(7, '1,2,3,4,"1,234",6,7'), "line 7: column bx is '1,234'.*csv.decimal"),
        (with_line(7, "t,y,x,z,bx,by,bz"), "line 7: a second header"),
        (text(COMMAS), "line 2: 14 cells.*decimal commas"),
        ("x;y;b\n1,250;2,500;48,125\n", "line 2: column x is '1,250'.*csv.decimal"),
        (with_times(lambda t: "01/02/2024 10:00:00"), "line 2: .*day first or month first"),
        (with_times(lambda t: "2024-13-01T10:00:00"), "line 2: .*no date"),
        (CLEAN.replace("z,", "X,", 1), "two columns for x"),
        (CLEAN.replace("z,", "z [ft],", 1), "gives z in ft"),
        (BODY, "no header"),
        (text([]), "no usable row"),
        ("# when,where\n", "no row of numbers"),
        ("\n\n", "is empty"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (bytes(5000), "begins with zeros"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)) * 9, "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_or_ambiguous_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(MappingError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(("decimal", "expected"), [("comma", 48.125), ("point", 48125)])
def test_the_decimal_setting_settles_an_ambiguous_file(tmp_path, decimal, expected):
    frames, _ = read(tmp_path, "x;y;b\n1,250;2,500;48,125\n", {"csv.decimal": decimal})
    assert frames.readings[0, 0] == expected


def test_the_encoding_setting_is_used_and_checked(tmp_path):
    content = CLEAN.replace("bx", "поле").encode("cp1251")
    settings = {"csv.columns": ["bx=поле"], "csv.encoding": "cp1251"}
    assert_is_clean(read(tmp_path, content, settings)[0])
    with pytest.raises(MappingError, match=r"csv\.encoding"):
        read(tmp_path, content, {"csv.encoding": "klingon"})


@pytest.mark.parametrize(
    ("step", "settings", "seconds", "warned"),
    [
        (20_000_000, {}, 0.02, False),
        (20, {}, 0.02, True),
        (20, {"csv.time_unit": "s"}, 20, False),
        (1, {}, 1, False),
    ],
)
def test_times_that_count_from_zero(tmp_path, step, settings, seconds, warned):
    content = with_times(lambda t: str(round(4 * (t - VALUES[0, 0])) * step))
    frames, tally = read(tmp_path, content, settings)
    np.testing.assert_allclose(np.diff(frames.times), seconds)
    assert bool(tally.warnings()) == warned


@given(
    values=st.lists(
        st.tuples(*[st.floats(-1e5, 1e5).map(lambda v: round(v, 5))] * 3), min_size=1, max_size=12
    ),
    delimiter=st.sampled_from(["\t", ";", " ", "|"]),
    decimal=st.sampled_from(".,"),
    style=st.sampled_from(["{:.5f}", "{:.10e}", '"{:+.5f}"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Hall 7\n", "# é\n\n"]),
)
def test_any_mix_of_forms_keeps_the_numbers(
    tmp_path_factory, values, delimiter, decimal, style, encoding, title
):
    rows = [[style.format(value).replace(".", decimal) for value in row] for row in values]
    content = (title + text(rows, ["X", "Y", "B"], delimiter)).encode(encoding)
    frames, _ = read(tmp_path_factory.getbasetemp(), content)
    found = np.column_stack([frames.positions[:, :2], frames.readings])
    np.testing.assert_allclose(found, values, atol=1e-9)


@given(
    form=st.sampled_from(list(FORMS)),
    edits=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 40), st.binary(max_size=6))),
)
def test_a_damaged_file_gives_sound_frames_or_a_message(tmp_path_factory, form, edits):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    for start, lost, put in edits:
        content = content[:start] + put + content[start + lost :]
    with contextlib.suppress(MappingError):
        frames, _ = read(tmp_path_factory.getbasetemp(), content)
        assert np.isfinite(frames.positions).all()
        assert len(frames.readings) == len(frames) > 0


def test_a_spreadsheets_export_gives_the_clean_files_map(tmp_path):
    export = "sep=;\r\nHall 2\r\n" + with_times(lambda t: date(t).isoformat(), "T", ";", COMMAS)
    (tmp_path / "export.csv").write_bytes((export + "2023-11-14T22:1").encode("utf-16"))
    (tmp_path / "clean.csv").write_text(CLEAN)
    settings = {"kernel": {"length_scale": 1, "signal_std": 10, "noise_std": 1}}
    clean, exported = (build_map(tmp_path / f"{n}.csv", settings) for n in ("clean", "export"))
    np.testing.assert_array_equal(exported.predict(VALUES[:, 1:4]), clean.predict(VALUES[:, 1:4]))
    assert np.ptp(clean.mean(VALUES[:, 1:4])) > 10
