"""What is kept of a posterior: quantiles, peaks, masses and warnings."""
