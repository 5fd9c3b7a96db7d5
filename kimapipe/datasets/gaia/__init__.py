"""Gaia's epoch astrometry."""
