"""Priors and likelihoods. Nothing here knows about files."""
