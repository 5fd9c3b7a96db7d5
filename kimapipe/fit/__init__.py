"""One fit: a target and a variant in, a result out."""
