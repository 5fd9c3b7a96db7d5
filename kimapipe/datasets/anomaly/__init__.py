"""The Hipparcos-Gaia proper-motion anomaly."""
