"""The settings: one table, with a file for each kind of group."""

from .inputs import ArraySettings, CsvSettings, InputSettings, PoseSettings
from .localization import LocalizationSettings
from .loops import LoopSettings
from .outputs import GridSettings, StorageSettings, TfSettings
from .solving import (
    CalibrationSettings,
    IterationSettings,
    KernelSettings,
    KeyframeSettings,
    VarianceSettings,
)
from .spec import Names, Numbers
from .table import SPECS, Settings

__all__ = [
    "SPECS",
    "ArraySettings",
    "CalibrationSettings",
    "CsvSettings",
    "GridSettings",
    "InputSettings",
    "IterationSettings",
    "KernelSettings",
    "KeyframeSettings",
    "LocalizationSettings",
    "LoopSettings",
    "Names",
    "Numbers",
    "PoseSettings",
    "Settings",
    "StorageSettings",
    "TfSettings",
    "VarianceSettings",
]
