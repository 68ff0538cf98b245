"""Calibrates an array: an ellipsoid for each sensor, then one scale and one set of axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Bools, Floats
from ..common.tally import Tally
from ..errors import MappingError
from .axes import common_axes, consensus
from .correction import Calibration
from .coverage import coverage, rival_distance
from .ellipsoid import Ellipsoid, extent, fit_ellipsoid, uncertainty
from .sample import MIN_READINGS, Sample, faulty_sensors, fresh
from .units import unit_fix

HOW_TO_TURN = (
    "Hold the board at one place, away from steel and motors, and turn it slowly through full "
    "circles about all three of its axes, so that each face and edge points down in turn. "
    "Turning only about the vertical is not enough: take the board off the robot, or map "
    "without calibration and let refine_poses estimate each sensor's offset."
)

_MIN_COVERAGE, _FULL_COVERAGE = 0.25, 0.8
# On part of a sphere, a flat ellipsoid is more likely the noise's doing than the sensor's.
_MAX_AXIS_RATIO, _MAX_AXIS_RATIO_IN_PART = 3.0, 1.5
_MIN_RIVAL_DISTANCE, _MIN_RIVAL_RATIO = 0.05, 3.5
_MAX_UNCERTAINTY, _DOUBTFUL_UNCERTAINTY = 0.13, 0.02
_MAX_FAILING_SHARE = 0.25
_EARTH_FIELD_RANGE = (15.0, 100.0)


@dataclass(frozen=True)
class SensorFit:
    ellipsoid: Ellipsoid
    used: Bools
    """(N,) the frames in which this sensor's reading fits."""
    outliers: Bools
    coverage: float
    uncertainty: float


@dataclass(frozen=True)
class ArrayFit:
    calibration: Calibration
    sensors: dict[int, SensorFit]
    faults: dict[int, str]
    """Why each of the other sensors is disabled."""
    disagreements: dict[int, float]
    """Median distance of each calibrated sensor from the median of all (uT)."""


def fit_array(sample: Sample, tally: Tally, field_strength: float | None = None) -> ArrayFit:
    readings = sample.readings
    sensors, faults = _fit_sensors(readings)
    scale = float(np.median([np.cbrt(fit.ellipsoid.radii.prod()) for fit in sensors.values()]))
    if field_strength is None:
        _check_scale(scale, sample.microtesla_per_unit, tally)
    strength = field_strength or scale

    on_sphere = np.full((len(sensors), len(readings), 3), np.nan)
    for row, (sensor, fit) in enumerate(sensors.items()):
        on_sphere[row, fit.used] = fit.ellipsoid.to_sphere(readings[fit.used, sensor])
    mountings = np.tile(np.eye(3), (readings.shape[1], 1, 1))
    if sample.mountings is not None:
        mountings = Rotation.from_quat(sample.mountings).as_matrix()
    rotations = common_axes(on_sphere, mountings[list(sensors)])

    biases = np.zeros((readings.shape[1], 3))
    distortions = np.tile(np.eye(3), (len(biases), 1, 1))
    for (sensor, fit), rotation in zip(sensors.items(), rotations, strict=True):
        biases[sensor] = fit.ellipsoid.centre
        distortions[sensor] = fit.ellipsoid.shape @ rotation.T / strength
    disabled = np.isin(np.arange(len(biases)), list(faults))
    calibration = Calibration(biases, distortions, disabled, strength, sample.microtesla_per_unit)
    aligned = on_sphere @ rotations.transpose(0, 2, 1)
    gaps = strength * np.nanmedian(np.linalg.norm(aligned - consensus(aligned), axis=2), axis=1)
    result = ArrayFit(calibration, sensors, faults, dict(zip(sensors, gaps.tolist(), strict=True)))
    _warn_of_doubts(result, readings, strength, tally)
    return result


def _fit_sensors(readings: Floats) -> tuple[dict[int, SensorFit], dict[int, str]]:
    faults = faulty_sensors(readings)
    outcomes = {
        sensor: _fit_sensor(readings[:, sensor], is_fresh)
        for sensor, is_fresh in enumerate(fresh(readings).T)
        if sensor not in faults
    }
    failures = {sensor: why for sensor, why in outcomes.items() if isinstance(why, str)}
    named = [f"Sensor {sensor} {fault}." for sensor, fault in faults.items()]
    named[5:] = [f"{len(named) - 5} more are dead or stuck."] * (len(named) > 5)
    if not outcomes:
        raise MappingError(
            f"No sensor follows any rotation. {' '.join(named)} Check the wiring and the driver. "
            f"{HOW_TO_TURN}"
        )
    if len(failures) > _MAX_FAILING_SHARE * len(outcomes):
        sensor, why = next(iter(failures.items()))
        others = f", and {len(failures) - 1} more fail too" if len(failures) > 1 else ""
        cause = f"Too little rotation, or no steady field: sensor {sensor} {why}{others}."
        raise MappingError(" ".join([cause, *named, HOW_TO_TURN]))
    fits = {sensor: fit for sensor, fit in outcomes.items() if isinstance(fit, SensorFit)}
    return fits, dict(sorted((faults | failures).items()))


def _fit_sensor(readings: Floats, is_fresh: Bools) -> SensorFit | str:
    """The fit, or why it cannot be trusted."""
    points = readings[is_fresh]
    spans = extent(points)
    if spans.min() <= 1e-6 * spans.max():
        return f"is stuck on its {'xyz'[int(np.argmin(spans))]} axis, or turns only about that"
    fit = fit_ellipsoid(points)
    if fit is None or fit.inliers.sum() < MIN_READINGS / 2:
        return "has readings that lie on no ellipsoid"
    on_sphere = fit.ellipsoid.to_sphere(points[fit.inliers])
    norms = np.linalg.norm(on_sphere, axis=1)
    weights, radii = fit.weights[fit.inliers], fit.ellipsoid.radii
    residual = np.sqrt(np.average((norms - 1) ** 2, weights=weights))
    covered = coverage(on_sphere / norms[:, None])
    if covered < _MIN_COVERAGE:
        return f"saw the field from only {covered:.0%} of the directions"
    max_ratio = _MAX_AXIS_RATIO if covered >= _FULL_COVERAGE else _MAX_AXIS_RATIO_IN_PART
    if radii[2] > max_ratio * radii[0]:
        sizes = ", ".join(f"{radius:.3g}" for radius in radii)
        return f"has readings that fit only a flattened ellipsoid, of radii {sizes} uT"
    if rival_distance(on_sphere, weights) < max(_MIN_RIVAL_DISTANCE, _MIN_RIVAL_RATIO * residual):
        return "has readings that many different ellipsoids fit about as well"
    error = uncertainty(fit, points)
    if error > _MAX_UNCERTAINTY:
        return "has readings that cover too small a part of their ellipsoid for their noise"
    used = is_fresh.copy()
    used[is_fresh] = fit.inliers
    return SensorFit(fit.ellipsoid, used, is_fresh & ~used, covered, error)


def _check_scale(scale: float, microtesla_per_unit: float, tally: Tally) -> None:
    if not _EARTH_FIELD_RANGE[0] < scale < _EARTH_FIELD_RANGE[1]:
        message = (
            f"The field comes out as {scale:.3g} uT, and the Earth's is 25 to 65 uT. "
            "Set input.unit, or give the local strength as calibration.field_strength."
        )
        if advice := unit_fix(scale / microtesla_per_unit):
            message += f" {advice}"
        if not 1e-2 < scale < 1e5:
            raise MappingError(message)
        tally.warn(message)


def _warn_of_doubts(result: ArrayFit, readings: Floats, strength: float, tally: Tally) -> None:
    for sensor, fault in result.faults.items():
        tally.warn(f"Sensor {sensor} {fault}. It is disabled in the file, and left out of maps.")
    shares = fresh(readings).mean(axis=0)
    for sensor, fit in result.sensors.items():
        tally.drop("readings", "outlier", int(fit.outliers.sum()))
        if shares[sensor] < 0.8 * np.median(shares[list(result.sensors)]):
            tally.warn(
                f"Sensor {sensor} is dead or stuck in {1 - shares[sensor]:.0%} of the frames. "
                "The other frames calibrate it; check its wiring."
            )
        if fit.outliers.sum() > 0.1 * (fit.used | fit.outliers).sum():
            tally.warn(
                f"Sensor {sensor} has {fit.outliers.sum()} readings off its ellipsoid, which are "
                "left out. Check that it does not stick, and that no magnet or steel was near."
            )
        if result.disagreements[sensor] > 0.1 * strength:
            tally.warn(
                f"Sensor {sensor} differs from the others by {result.disagreements[sensor]:.3g} "
                "uT. Check that it is fixed to the board, and read at the same time as they are."
            )
    worst = max(fit.uncertainty for fit in result.sensors.values())
    if worst > _DOUBTFUL_UNCERTAINTY:
        tally.warn(
            f"In directions that were not visited, the norm may be off by {worst:.0%}. "
            "For a better calibration, turn the board through more directions."
        )
