"""The tuning constants of a model's evidence. Those of the sampler are in sample/tuning.py."""

# --- The budget of a fit (integration.py)

SEARCH_SHARE = 0.5  # of the budget; a search that needs more leaves too little to weigh its modes
RESERVED_CALLS = 128  # for rounding draws up to whole groups, and for polishing the best fit
POLISHED = 32  # likeliest draws whose coefficients are optimised; more seldom find a better fit

# --- The rough Bayes factors of the screen (rough.py)

# More of each of these make a Bayes factor less rough, and cost a likelihood call apiece.
JITTER_STEPS = 192  # even the largest jitter's posterior is then wider than a step
ORBIT_POINTS, LINEAR_POINTS = 1024, 128
CLOSE_POINTS = 16_384  # for a close look at an orbit, to find an eccentric one's narrow peak
# The powers of the likelihood that the points follow. Lower ones reach further from the peak: to
# the smaller jitter that a signal leaves, and to periods at which only an eccentric orbit fits.
JITTER_POWER, PERIOD_POWER = 0.25, 0.6
# The width of a signal's coefficients, in errors of a transit: the range for one that is just
# significant, and the shares of the points below that range, within it and above it.
FAINT_WIDTHS = (0.15, 2.5)
WIDTH_SHARES = (0.2, 0.65, 0.15)
