"""Finds readings whose axes or orientation are wrong: they obey Maxwell's equations better if they
are turned another way. The likelihood is quadratic in the turn, so trying many costs nothing."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..gp.held_out import Patch
from ..gp.models.vector import VectorModel
from ..gp.solvers.exact import ExactPosterior
from ..survey.keyframes import Keyframes

# A wrong model was learned from the wrong vectors, and still the right ones fit it far better.
_CLEARLY_BETTER = 0.7  # of the misfit as given
_LAST_RESORT = 0.6  # of another cause's misfit: on a robot, the direction of travel cures them all
_SENSORS_APART = np.radians(30.0)  # uncalibrated neighbours stay within this
_OPPOSED = -0.2  # the correlation of neighbours' swings, which is positive if they point one way
_SAMPLE = 500  # frames
# The noise across the field over its strength. Heading and tilt from any real source are better.
_MOST_DIRECTION_NOISE = 0.12
_OVER_MAGNITUDES = 1.5  # the same noise, over the spread of the magnitudes
# Mirrored in z, the field of a floor is exactly that of a ceiling, and no data tell them apart.
_MOSTLY_ABOVE, _LOWEST_CEILING = 2 / 3, 1.0  # of the gradient's variance; metres over the sensors


@dataclass(frozen=True)
class _Reading:
    """One way to read the input's orientations."""

    rotations: Floats
    advice: str


def turned_sensors(keyframes: Keyframes) -> str | None:
    """Why the sensors of one frame do not point the same way, if they don't."""
    sample = keyframes[:: 1 + len(keyframes) // _SAMPLE]
    vectors = np.ma.masked_array(sample.vectors, np.repeat(~sample.present[..., None], 3, axis=2))
    typical = np.ma.median(vectors, axis=0)
    heard = np.flatnonzero(sample.present.any(axis=0))
    directions = np.asarray(typical[heard]) / np.linalg.norm(typical[heard], axis=1)[:, None]
    # By each sensor's swing about its own median too, which shows a turn about the field itself.
    swings = (vectors - typical).filled(0.0)[:, heard].transpose(1, 0, 2).reshape(len(heard), -1)
    swings /= np.maximum(np.linalg.norm(swings, axis=1), 1e-12)[:, None]
    offsets = sample.offsets[-1, heard]
    neighbours = np.argsort(np.linalg.norm(offsets[:, None] - offsets, axis=2), axis=1)[:, 1:5]
    if not neighbours.size:
        return None
    cosines = np.einsum("mk,mnk->mn", directions, directions[neighbours])
    is_apart = cosines < np.cos(_SENSORS_APART)
    is_apart |= np.einsum("mk,mnk->mn", swings, swings[neighbours]) < _OPPOSED
    if not len(odd := heard[is_apart.mean(axis=1) >= 0.5]):
        return None
    names = ", ".join(map(str, odd[:6])) + (", ..." if len(odd) > 6 else "")
    return (
        f"sensor {names} points another way than its neighbours. Give each sensor's mounting in "
        "array.rotations or static tf, or run magmap calibrate"
    )


def wrong_axes(
    keyframes: Keyframes, model: VectorModel, solved: Sequence[tuple[Patch, ExactPosterior]]
) -> str | None:
    """The likely cause and its fix, or None if the vectors look right."""
    (given, by_travel, *others), mounts = _ways_to_read(keyframes), _mounts()

    def misfits(way: _Reading) -> Floats:
        """With each mount. The first is none."""
        form = _misfit_form(keyframes, way, solved)
        return np.asarray(np.einsum("ki,ij,kj->k", mounts, form, mounts))

    # One fault at a time. Any mount goes with the direction of travel, which may be sideways.
    as_given = misfits(given)
    misfit, cause = min(
        (as_given.min(), _mount_advice(mounts[as_given.argmin()].reshape(3, 3))),
        *((misfits(way)[0], way.advice) for way in others),
        (misfits(by_travel).min() / _LAST_RESORT, by_travel.advice),
    )
    if misfit < _CLEARLY_BETTER * as_given[0]:
        return cause
    # A wrong orientation leaves the magnitudes alone, so it is no cause of what they show too.
    spread = _OVER_MAGNITUDES * float(keyframes.magnitudes[keyframes.present].std())
    if _noise_across(model) > max(
        _MOST_DIRECTION_NOISE * float(np.linalg.norm(model.mean)), spread
    ):
        return by_travel.advice
    return _mirrored_in_height(model)


def _noise_across(model: VectorModel) -> float:
    """The most that a reading errs at right angles to the mean field."""
    if model.lasting is None:
        return model.noise_std
    along = model.prior_mean / max(float(np.linalg.norm(model.mean)), 1e-12)
    lasting = np.linalg.norm((np.eye(3) - np.outer(along, along)) @ model.lasting.root, 2)
    return float(np.sqrt(model.noise_std**2 - model.lasting.in_magnitude + lasting**2))


_UNORIENTED = (
    "the input has no orientation, though the readings turn with the array. Give the array's "
    "orientation with its positions"
)
_SCATTERED = (
    "the readings' directions scatter as if the orientations were wrong. Check the pose source, "
    "and that its quaternions are x, y, z, w and turn the array's frame to the map's"
)


def _ways_to_read(keyframes: Keyframes) -> list[_Reading]:
    quaternions = np.array(keyframes.quaternions)
    given = Rotation.from_quat(quaternions).as_matrix()
    steps = np.gradient(keyframes.positions, axis=0)
    travel = np.outer(np.arctan2(steps[:, 1], steps[:, 0]), [0.0, 0.0, 1.0])
    is_oriented = bool(keyframes.oriented.any())
    by_travel = Rotation.from_rotvec(travel).as_matrix()
    ways = [_Reading(given, ""), _Reading(by_travel, _SCATTERED if is_oriented else _UNORIENTED)]
    if not is_oriented:
        return ways
    return [
        *ways,
        _Reading(
            np.broadcast_to(np.eye(3), given.shape),
            "the readings seem to be along the map's axes already. Give them along the sensor's",
        ),
        _Reading(
            given.transpose(0, 2, 1),
            "the orientations seem to be inverted. They must turn the array's frame to the map's",
        ),
        _Reading(
            Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix(),
            "the quaternions seem to be in the order w, x, y, z. Give them as x, y, z, w",
        ),
    ]


def _mounts() -> Floats:
    """(k, 9): no turn, turns about z, then all swaps and mirrors. A field and its negative fit
    alike, so each matrix keeps the sign of the row that gives z."""
    angles = np.radians([0, *(sign * a for a in range(15, 181, 15) for sign in (1, -1))])
    yaws = Rotation.from_rotvec(np.outer(angles, [0.0, 0.0, 1.0])).as_matrix()
    swaps = [
        np.eye(3)[list(order)] * np.array([*signs, 1.0])[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=2)
    ]
    return np.concatenate([yaws, swaps]).reshape(-1, 9)


def _misfit_form(
    keyframes: Keyframes, way: _Reading, solved: Sequence[tuple[Patch, ExactPosterior]]
) -> Floats:
    """(9, 9) over the mount's entries, with the best mean field and the best bias taken out."""
    gram = np.zeros((15, 15))
    for patch, posterior in solved:
        rows, columns = np.nonzero(posterior.evidence().present)
        frames, sensors = patch.frames[rows], patch.sensors[rows, columns]
        rotations = way.rotations[frames]
        by_entry = rotations[..., None] * keyframes.vectors[frames, sensors, None, None]
        parts = [by_entry.reshape(-1, 3, 9), rotations, np.broadcast_to(np.eye(3), rotations.shape)]
        whitened = posterior.whiten(np.concatenate(parts, axis=2).reshape(-1, 15))
        gram += whitened.T @ whitened
    explained = np.linalg.lstsq(gram[9:, 9:], gram[9:, :9], rcond=1e-10)[0]
    return gram[:9, :9] - gram[:9, 9:] @ explained


def _mount_advice(mount: Floats) -> str:
    if mount[2, 2] > 0.99 and np.linalg.det(mount) > 0:
        degrees = np.degrees(np.arctan2(mount[1, 0], mount[0, 0]))
        return (
            f"the sensors seem to be turned by about {degrees:.0f} degrees about z against the "
            "poses. Give their mounting in array.rotations or static tf"
        )
    axes = ", ".join("-" * int(row.sum() < 0) + "xyz"[np.argmax(np.abs(row))] for row in mount)
    return (
        f"the readings' axes seem to be swapped or mirrored: they fit as ({axes}), or as the "
        "negative of that. Correct the driver or csv.columns, or give array.rotations"
    )


def _mirrored_in_height(model: VectorModel) -> str | None:
    kernel = model.kernel
    above = sum(
        layer.variance / layer.length_scale**2
        for layer in kernel.layers
        if 0 < layer.height - kernel.levels.half_thickness < _LOWEST_CEILING
    )
    if above < _MOSTLY_ABOVE * (kernel.signal_std / kernel.length_scale) ** 2:
        return None
    return (
        "the steel seems to lie just above the sensors, as it does if their z axis is mirrored or "
        "they are turned by 180 degrees. Check array.rotations and pose.up_axis; if the steel is "
        "really there, set model to vector"
    )
