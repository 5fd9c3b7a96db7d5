"""The catalogue of a finished survey, as a file for a paper or an archive."""
