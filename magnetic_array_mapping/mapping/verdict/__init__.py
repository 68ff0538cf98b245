"""The verdict: whether a map can be trusted, and if not, the likeliest cause and its fix.

It compares the readings with each other, and not with the map, because a fault in them also
spoils the model that is learned from them.
"""

from .finding import Finding
from .judging import Verdict, judge
from .sensors import dead_sensors

__all__ = ["Finding", "Verdict", "dead_sensors", "judge"]
