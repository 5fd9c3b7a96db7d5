"""Figures of one target and of the survey."""
