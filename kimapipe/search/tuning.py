"""The tuning constants of the search. Each trades the chance of missing a mode against time.

Those of the guesses stand with the component or the dataset that offers them.
"""

# Which guesses are annealed.
RIVAL_GAIN = 0.6  # of the best peak's gain in ln L; a guess catches more than this of a true signal
RIVAL_SLACK = 2  # in ln L, for peaks that are all noise
WIDEST_GUESS = 0.3  # on an axis of the unit cube, as broad as the prior
NARROWEST_GUESS = 1e-11  # likewise; it keeps a covariance invertible
APART = 2  # widths, within which two guesses are at the same peak
# So many of the likeliest guesses are ranked with the other components free to adjust, by this many
# widths of their mode. The derivatives are taken over this share of that.
ADJUSTED, OTHERS_FREEDOM, DERIVATIVE_STEP = 96, 5, 1e-5

# Which solutions a further component is added to.
BASES = 3  # solutions with one component fewer to build on ...
BASE_LN_Z = 8  # ... if they are within this of the best
SAME_FIT = 6  # chi-square between two solutions' residuals, below which one stands for both
REPLACEMENTS = 2  # peaks tried for an earlier component, once a later one is in place
# A lesser peak is built on if it gains this share of the best one's ln Z, less the slack. Of two
# signals that add up at an alias, the stronger has at least a quarter of that alias's chi-square.
PART_GAIN, PART_SLACK = 0.2, 8

# The move from the search model to the true one.
MODES_TRANSFERRED = 5
RETRIES = 3  # of the best mode's transfer
FAR_BETTER = 15  # in ln Z; the search model's looser priors alone do not explain such a lead
HOPELESS = 100  # in ln L below a start that came out well; such a one only crawls to the same mode
CLOUD = 256  # points that are moved; enough for the covariance of twenty axes
CLOUD_VARIANCE = 0.5  # of the mode's, since a Student-t of that scale is wider than the mode
LARGEST_SIN_I = 0.999  # keeps a guess off the edge-on orbit, where the sense of motion is lost
