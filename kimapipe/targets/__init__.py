"""Targets put together from their files, by a sheet or in a notebook."""
