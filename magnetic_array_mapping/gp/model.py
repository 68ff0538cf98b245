"""What the solvers, learning and refinement ask of a model of the field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from ..arrays import Floats

if TYPE_CHECKING:
    from ..settings import KernelSettings
    from ..survey.keyframes import Keyframes
    from .evidence import Evidence
    from .lasting import LastingErrors
    from .noise import Observations


@dataclass(frozen=True)
class Hyperparameters:
    """The typical scales of a field. Its gradient is about signal_std / length_scale."""

    length_scale: float
    signal_std: float
    noise_std: float


@dataclass(frozen=True)
class Learned:
    model: FieldModel
    bias_std: float = 0.0
    """Of a constant that each sensor adds to its readings (uT); 0 unless it is clearly there."""


class FieldModel(Protocol):
    """A Gaussian process prior, and how readings relate to it.

    One reading holds c numbers, its channels. A frame's row holds them sensor by sensor, so it
    is m c long. Points are (n, 3), and values do not include the prior mean.
    """

    name: ClassVar[str]
    shape: ClassVar[tuple[int, ...]]
    """Of one reading: () or (3,)."""
    detail_share: ClassVar[float]
    """Of the prior variance, what is left where only the field's long waves are known."""
    live_reach: ClassVar[float]
    """Length scales around new frames in which a live map is drawn again."""
    most_exact_readings: ClassVar[int]
    """Up to here the exact solver is the quicker one."""

    def __hash__(self) -> int:
        """Equal models share what solvers have worked out for them."""

    @property
    def hyperparameters(self) -> Hyperparameters: ...

    @property
    def resolution(self) -> float:
        """The length scale, or less if the field has much finer detail under its long waves."""

    @property
    def lasting(self) -> LastingErrors | None: ...

    @property
    def prior_mean(self) -> Any:
        """Of the shape of one reading."""

    @classmethod
    def readings(cls, keyframes: Keyframes) -> Floats:
        """(N, m, *shape) along the map's axes, prior mean included."""

    @classmethod
    def learn(
        cls,
        observations: Observations,
        prior_mean: Any,
        given: KernelSettings,
        drift_variance: Floats | None = None,
        with_biases: bool = False,
    ) -> Learned:
        """`drift_variance` is each frame's horizontal drift since the start, in square metres."""

    def relearned(self, evidence: Evidence, given: KernelSettings) -> FieldModel:
        """After refinement has corrected the poses. It is the same object if nothing changes."""

    def covariance(self, a: Floats, b: Floats) -> Floats:
        """(len(a) c, len(b) c)"""

    def prior_covariance(self, points: Floats) -> Floats:
        """(n, *shape, *shape) at each point."""

    def slopes(self, points: Floats, sources: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """covariance(points, sources) @ weights as (n, *shape), and its (n, *shape, 3) gradient."""

    def turned(self, values: Floats, rotations: Floats) -> Floats:
        """(N, m c) values, had each frame's pose been turned further by its (3, 3) rotation."""

    def turn_response(self, values: Floats) -> Floats | None:
        """(N, m c, 3) the part of a value that a radian of orientation error explains by turning
        the reading itself; None if readings have no direction."""

    def magnitude(self, mean: Floats) -> tuple[Floats, Floats]:
        """The (n,) magnitude at (n, *shape) values, and its (n, c) derivative by them."""

    def set_apart(self, points: Floats) -> Floats:
        """The points, moved so that those whose fields are unrelated are far from each other."""

    def to_header(self) -> dict[str, Any]:
        """All of the model, in types that JSON can hold."""

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> FieldModel:
        """Raises KeyError, TypeError or ValueError if the header is not a valid model's."""
