"""Exports whose header is not one line. Each gets one, of paths such as board/position/x [mm]."""

from __future__ import annotations

import re
from dataclasses import replace

from ...errors import MappingError
from . import cells
from .layout import Layout, is_blank

Rows = dict[int, list[str]]
"""The cells of the first lines that are not empty, by their index in the file."""

_PREAMBLE = 30  # lines

_XYZ, _XYZW = "xyz", "xyzw"
_POSE = [*(f"position/{a}" for a in _XYZ), *(f"orientation/{a}" for a in _XYZW)]
_STAMP = ["header/stamp/sec", "header/stamp/nanosec", "header/frame_id"]
# What follows the header in `ros2 topic echo --csv`, by the number of columns.
_ECHOED = {
    6: [f"vector/{a}" for a in _XYZ],  # Vector3Stamped
    10: _POSE,  # PoseStamped
    11: ["child_frame_id", *_POSE],  # TransformStamped
    15: [f"magnetic_field/{a}" for a in _XYZ],  # MagneticField
    46: _POSE,  # PoseWithCovarianceStamped
    89: ["child_frame_id", *_POSE],  # Odometry
}


def restated(lines: list[str], layout: Layout) -> Layout:
    """`layout` itself, unless the lines are those of a known export."""
    filled = [index for index, line in enumerate(lines) if not is_blank(line)][:_PREAMBLE]
    rows = {i: [cells.trimmed(c) for c in cells.split(lines[i], layout.delimiter)] for i in filled}
    return _motive(rows, layout) or _vicon(rows, layout) or _ros2_echo(rows, layout) or layout


def _motive(rows: Rows, layout: Layout) -> Layout | None:
    """A line of notes; lines of each column's type, name, ID and quantity; then Frame, Time, X."""
    first, last = _find(rows, r"(?:.*,)?length units,"), _find(rows, r"frame,time\b")
    if first is None or last is None:
        return None
    above = [_padded(row, len(rows[last])) for index, row in rows.items() if first < index < last]
    if len(above) < 3:
        return None
    notes = dict(zip(map(str.lower, rows[first][::2]), rows[first][1::2], strict=False))
    units = {"position": f" [{notes.get('length units', 'm')}]", "rotation": ""}
    header = [
        f"{name}/{quantity.lower()}/{axis}{units[quantity.lower()]}"
        if kind.lower() == "rigid body" and quantity.lower() in units
        else f"{kind} {axis}"
        for kind, name, quantity, axis in zip(*above[:2], above[-1], rows[last], strict=True)
    ]
    return Layout(layout.delimiter, ["Frame", "Time [s]", *header[2:]], len(header), last + 1)


def _vicon(rows: Rows, layout: Layout) -> Layout | None:
    """Objects; the rate; each object's title; Frame, Sub Frame, RX ... TZ; then the units."""
    order, names = list(rows), _find(rows, "frame,sub ?frame,")
    if names is None or not 0 < (place := order.index(names)) < len(order) - 1:
        return None
    width = len(rows[names])
    titles, _, units = (_padded(rows[index], width) for index in order[place - 1 : place + 2])
    rates = [rows[i][0] for i in order[:place] if re.fullmatch(r"[1-9]\d*(?:[.,]\d+)?", rows[i][0])]
    if not rates or not any(re.fullmatch("[cm]?m", unit) for unit in units):
        raise MappingError(
            "a Vicon export has its frame rate above the header, and its units right below. "
            "This one lacks them. Export it again."
        )
    quantities = {"t": "position", "r": "rotation" if "RW" in rows[names] else "helical"}
    header, title = ["t [frames]", "Sub Frame"], ""
    for own_title, name, unit in list(zip(titles, rows[names], units, strict=True))[2:]:
        title = own_title or title
        body = re.sub(r"(?i)^global angle *(?:\(.*?\))?", "", title).strip()
        quantity = quantities.get(name[:1].lower(), name)
        if quantity != "position" and "euler" in title.lower():
            quantity = "euler"
        header.append(f"{body}/{quantity}/{name[1:]} [{unit}]")
    frame_rate = float(rates[-1].replace(",", "."))
    return Layout(layout.delimiter, header, width, order[place + 1] + 1, frame_rate)


def _ros2_echo(rows: Rows, layout: Layout) -> Layout | None:
    """No header, and each row begins with seconds, nanoseconds and the name of a frame."""
    data = [row for index, row in rows.items() if index >= layout.first_row]
    if layout.header is not None or 2 * sum(map(_is_stamped, data)) <= len(data):
        return None
    return replace(layout, header=_padded(_STAMP + _ECHOED.get(layout.width, []), layout.width))


def _is_stamped(row: list[str]) -> bool:
    is_whole = [re.fullmatch(r"\d{1,10}(?:[.,]0+)?", cell) for cell in row[:2]]
    return len(row) > 3 and all(is_whole) and (not row[2] or cells.kind(row[2]) == "text")


def _find(rows: Rows, start: str) -> int | None:
    found = (index for index, row in rows.items() if re.match(start, ",".join(row[:40]).lower()))
    return next(found, None)


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]
