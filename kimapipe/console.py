"""Kept only for the workflow copies of kimapipe 0.2, which import this name."""

from kimapipe.survey.console import complain

__all__ = ["complain"]
