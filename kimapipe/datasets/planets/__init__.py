"""The planets that are already known, whose published elements serve as priors."""
