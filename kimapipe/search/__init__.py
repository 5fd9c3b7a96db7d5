"""The blind search for the modes of a model's posterior."""
