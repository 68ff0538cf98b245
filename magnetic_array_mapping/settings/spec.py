"""What one setting accepts, and the check of a value against that."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

from ..errors import MappingError

Kind = Literal["bool", "int", "float", "str", "floats", "strs", "unit"]
Numbers = tuple[float, ...]
Names = tuple[str, ...]

MICROTESLA_PER_UNIT = {"T": 1e6, "mT": 1e3, "uT": 1.0, "nT": 1e-3, "G": 100.0, "mG": 0.1}


@dataclass(frozen=True)
class SettingSpec:
    """A default of None means "not given"; the description says what happens then."""

    kind: Kind
    default: Any
    description: str
    choices: tuple[str, ...] = ()
    bounds: tuple[float, float] | None = None
    length: int | None = None
    multiple_of: int = 1

    def accepts(self) -> str:
        """The accepted values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        span = f" from {self.bounds[0]:g} to {self.bounds[1]:g}" if self.bounds else ""
        count = f"{self.length} " if self.length else ""
        groups = f", in groups of {self.multiple_of}" if self.multiple_of > 1 else ""
        return {
            "bool": "true or false",
            "int": f"a whole number{span}",
            "float": f"a number{span}",
            "str": "text",
            "floats": f"a list of {count}numbers{span}{groups}",
            "strs": "a list of names",
            "unit": ", ".join(MICROTESLA_PER_UNIT) + f", or microtesla per count{span}",
        }[self.kind]

    def check(self, name: str, value: Any) -> Any:
        """The value in its proper type. None, "" and [] stand for the default."""
        try:
            if getattr(value, "shape", None) == ():  # a NumPy scalar
                value = value.item()
            if value is None or (hasattr(value, "__len__") and len(value) == 0):
                return self.default
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            shown = repr(value) if len(repr(value)) <= 80 else repr(value)[:77] + "..."
            raise MappingError(f"Setting {name} is {shown}; give {self.accepts()}.") from None

    def _convert(self, value: Any) -> Any:
        if self.kind == "bool":
            if not isinstance(value, bool):
                raise TypeError
            return value
        if self.kind == "int":
            if self._number(value) % 1:
                raise ValueError
            return int(self._number(value))
        if self.kind == "float":
            return self._number(value)
        if self.kind == "unit":
            name = value.replace("µ", "u").replace("μ", "u") if isinstance(value, str) else None
            return name if name in MICROTESLA_PER_UNIT else self._number(value)
        if self.kind == "str":
            return self._text(value)
        if isinstance(value, (str, dict)):
            raise TypeError
        items = tuple(map(self._number if self.kind == "floats" else self._text, value))
        if len(items) % self.multiple_of or self.length not in (None, len(items)):
            raise ValueError
        return items

    def _number(self, value: Any) -> float:
        # Text is accepted because YAML 1.1 reads 1e-3 as a string.
        if isinstance(value, bool) or not isinstance(value, (Real, str)):
            raise TypeError
        number = float(value)
        low, high = self.bounds or (-math.inf, math.inf)
        if not (math.isfinite(number) and low <= number <= high):
            raise ValueError
        return number

    def _text(self, value: Any) -> str:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(value, str) or (self.choices and value not in self.choices):
            raise ValueError
        return value


def setting(kind: Kind, default: Any, description: str, kw_only: bool = False, **rules: Any) -> Any:
    """A dataclass field that carries its spec.

    One that is added among released ones is `kw_only`, so that those keep their positions.
    """
    spec = SettingSpec(kind, default, description, **rules)
    return field(default=default, kw_only=kw_only, metadata={"spec": spec})
