"""Bayesian model comparison and orbit search for Gaia DR4 epoch astrometry."""
