"""The evidence of a model: exact, by the samplers, or rough, for the screen."""
