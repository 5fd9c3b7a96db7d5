"""One fit from start to finish: its settings, its steps and its fingerprint."""
