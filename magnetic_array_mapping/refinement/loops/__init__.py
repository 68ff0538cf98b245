"""Loop closure: corrects odometry that is metres off, from the readings alone."""

from .closing import close_loops
from .closure import Closure, Loops
from .scales import Rates

__all__ = ["Closure", "Loops", "Rates", "close_loops"]
