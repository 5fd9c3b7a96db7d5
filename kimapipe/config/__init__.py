"""The settings of a survey, and the files that hold them."""
