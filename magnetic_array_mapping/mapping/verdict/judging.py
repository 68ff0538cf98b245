"""Grades a survey by how well its passes agree, and looks for the cause if they do not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...common.tally import Tally
from ...maps.solution import Corrections
from ...refinement.loops import Loops
from ...refinement.self_calibration.result import SelfCalibration
from ...settings import Settings
from ...survey.keyframes import Keyframes
from . import bias, disturbance, drift, lag
from .crossings import Crossings, find_crossings
from .finding import Finding
from .tracks import Tracks, tracks_of

_LEAST_PLACES = 5  # fewer crossings may agree or disagree by chance
_AGREEING = 0.7  # the misfit of passes that differ only by their tolerances
_SUSPECT = 1.4  # twice that
_HARMLESS, _POOR = 0.15, 0.5  # the passes' difference, as a share of the field's spread
_EXPLAINED = 0.65  # the share of the excess misfit that a cause must take away
_UNKNOWN = Finding(
    "unknown",
    "No single cause explains that. The likeliest is that the poses are less accurate than their "
    "covariance says; check them, the array's mount and the calibration, and that no steel moved.",
)


@dataclass(frozen=True)
class Verdict:
    grade: str
    """good, fair, poor, or unchecked if the path hardly crosses itself."""
    findings: tuple[Finding, ...] = ()
    """The likeliest cause first."""
    checked_share: float = 0.0
    crossing_rms: float | None = None
    field_spread: float | None = None

    def lines(self) -> list[str]:
        if self.crossing_rms is None:
            measured = (
                "The path hardly crosses itself, so no pass checks another. Drive across the "
                "lanes a few times."
            )
        else:
            measured = (
                f"Where passes cross, they differ by {self.crossing_rms:.2g} uT, in a field that "
                f"varies by {self.field_spread:.2g} uT. Crossings check {self.checked_share:.0%} "
                "of the path."
            )
        return [f"Verdict: {self.grade}. {measured}", *(found.text for found in self.findings)]

    def summary(self) -> dict[str, Any]:
        """For the report."""
        return {
            "grade": self.grade,
            "crossing_rms": self.crossing_rms,
            "field_spread": self.field_spread,
            "checked_share": self.checked_share,
            "causes": [{"cause": f.cause, "text": f.text, **f.details} for f in self.findings],
            "lines": self.lines(),
        }

    def warn(self, tally: Tally) -> None:
        if self.grade != "poor":
            tally.withdraw("verdict")
            return
        lead = "The map is poor" + ", as its passes disagree" * (self.crossing_rms is not None)
        tally.warn(f"{lead}. {self.findings[0].text}", key="verdict")


def judge(
    keyframes: Keyframes,
    corrections: Corrections | None,
    loops: Loops | None,
    calibration: SelfCalibration | None,
    settings: Settings,
    known: Sequence[Finding] = (),
) -> Verdict:
    """Of the keyframes in use. `known` is what earlier steps have found."""
    findings = [*known, *filter(None, [drift.corrected(loops)])]
    if (tracks := tracks_of(_as_mapped(keyframes, corrections))) is None:
        return _verdict("unchecked", findings)
    known_lag = calibration.errors.lag.item() if calibration else 0.0
    findings += filter(None, [disturbance.from_steps(tracks), lag.corrected(tracks, known_lag)])
    crossings, checked_share = find_crossings(tracks)
    if crossings.places(tracks) < _LEAST_PLACES:
        return _verdict("unchecked", findings, checked_share)

    share = crossings.rms() / tracks.spread
    grade = "good"
    if crossings.misfit() > _SUSPECT and share > _HARMLESS:
        grade = "poor" if share > _POOR else "fair"
        if not any(finding.spoils_map for finding in findings):
            cause = _explanation(tracks, crossings, known_lag)
            cause = cause or drift.overlooked(keyframes, settings)
            if cause is None and grade == "poor":
                cause = _UNKNOWN if loops is None else drift.remaining()
            findings += filter(None, [cause])
    return _verdict(grade, findings, checked_share, crossings.rms(), tracks.spread)


def _as_mapped(keyframes: Keyframes, corrections: Corrections | None) -> Keyframes:
    if corrections is None:
        return keyframes
    return replace(
        keyframes,
        positions=corrections.positions,
        quaternions=corrections.quaternions,
        magnitudes=keyframes.magnitudes - corrections.biases_of(keyframes.present.shape[1]),
    )


def _explanation(tracks: Tracks, crossings: Crossings, known_lag: float) -> Finding | None:
    """The simplest cause without which the passes would agree."""
    most = _AGREEING + (1 - _EXPLAINED) * (crossings.misfit() - _AGREEING)
    late = partial(lag.from_crossings, known=known_lag)
    for explain in (bias.from_crossings, late, disturbance.from_crossings):
        found = explain(tracks, crossings)
        if found is not None and crossings.misfit(found[1]) < most:
            return found[0]
    return None


def _verdict(grade: str, findings: list[Finding], *measured: float) -> Verdict:
    spoiling = [finding for finding in findings if finding.spoils_map]
    # A cause that still spoils the map has not been corrected after all.
    named = {finding.cause for finding in spoiling} - {"dead_sensor"}
    others = [f for f in findings if not f.spoils_map and f.cause not in named]
    return Verdict("poor" if spoiling else grade, (*spoiling, *others), *measured)
