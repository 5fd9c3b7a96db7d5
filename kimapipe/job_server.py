"""Kept only for the workflow copies of kimapipe 0.2, which import this name."""

from contextlib import AbstractContextManager, nullcontext


def serving(report: bool) -> AbstractContextManager[None]:
    """Do nothing, with or without a `report`: every job is a process of its own."""
    return nullcontext()
