"""The terms that a model adds up, and that act on more than one kind of data."""
