"""Tests of a detected orbit against what mimics one in real data."""
