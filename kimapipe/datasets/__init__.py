"""The built-in kinds of data, one to a folder."""
