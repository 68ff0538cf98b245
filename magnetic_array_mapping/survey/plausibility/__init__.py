"""Asks whether a survey is physically plausible, and names the setting that would make it so."""

from .monitor import SurveyMonitor, checked

__all__ = ["SurveyMonitor", "checked"]
