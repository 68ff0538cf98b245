"""What the size of the readings says about their unit."""

from __future__ import annotations

from ..settings.spec import MICROTESLA_PER_UNIT

_EARTH_FIELD = 48.0  # microtesla; 25 to 65 around the world
_NORMALISED = (0.55, 1.8)  # what steel indoors makes of a field that is 1 outside


def unit_advice(median: float, microtesla_per_unit: float) -> str | None:
    """What to tell the user if the median magnitude (uT) is far from the Earth's field."""
    if _EARTH_FIELD / 4 <= median <= _EARTH_FIELD * 4:
        return None
    fix = unit_fix(median / microtesla_per_unit) or (
        "If the readings are raw counts, set input.unit to the microtesla per count; if a magnet "
        "or steel is near the sensors, run magmap calibrate."
    )
    return f"The median field is {median:.3g} uT, far from the Earth's 25 to 65 uT. {fix}"


def unit_fix(raw: float) -> str | None:
    """The unit in which the input's number `raw` would be the Earth's field, as advice."""
    if _NORMALISED[0] < raw < _NORMALISED[1]:
        return (
            f"The numbers are near {raw:.2g}. If they are normalised, so that the Earth's field is "
            "1, set input.unit to the local field strength in microtesla, such as 50. If they are "
            f"gauss, which would make the field {100 * raw:.0f} uT, set input.unit to G."
        )
    fits = [u for u, size in MICROTESLA_PER_UNIT.items() if 0.4 < raw * size / _EARTH_FIELD < 2.5]
    return f"The readings look like {fits[0]}: set input.unit to {fits[0]}." if fits else None
