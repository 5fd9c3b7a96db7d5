"""Radial velocities."""
