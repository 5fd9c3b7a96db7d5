"""The tuning constants of a model's evidence. Those of the sampler are in sample/tuning.py."""

# --- The budget of a fit (integration.py)

SEARCH_SHARE = 0.5  # of the budget; a search that needs more leaves too little to weigh its modes
RESERVED_CALLS = 128  # for rounding draws up to whole groups, and for polishing the best fit
POLISHED = 32  # likeliest draws whose coefficients are optimised; more seldom find a better fit

# --- The rough Bayes factors of the screen (rough.py, sought.py)

# The step of the jitter, as that of the log variance of the best row, in sd of its posterior. A sum
# over such steps is the integral to 0.1%.
JITTER_STEP = 1.5
# The widths of a signal's coefficients start at this many of their errors, where the signal hardly
# shows, and rise by a factor that leaves a ripple of a quarter in the integral.
LEAST_WIDTH, WIDTH_FACTOR = 1 / 3, 3
LINEAR_WIDTHS = 5  # for each harmonic; one that needs more is loud
ORBIT_WIDTHS = 12  # enough for an orbit that barely curves within the data
ROUNDING = 1.2  # errors and time spans are rounded to its powers, so that stars share their grids
# An orbit is not sought beside widths of the linear signals that have less than this share of the
# Bayes factor of the best. Each further one costs a whole search.
POOR_WIDTHS = 0.02
# The rows are weighed with the jitter that an orbit of this gain in chi² leaves. That is what a
# candidate typically needs to pay for its period and its size.
TYPICAL_GAIN = 30
# Other jitters share those weights while the log weights differ by less than this rms, which moves
# a candidate's ln BF by under 1. So do larger jitters that fall this far short in ln likelihood.
SAME_WEIGHTS, UNLIKELY_JITTER = 0.1, 3
REWARD_STEPS = 24  # of the table of the ln likelihood ratio by gain, which then errs by under 0.1
# Rows count as simultaneous within this share of the shortest period, and within these days, in
# which the scan angle turns by about a degree. That spares a third of the Kepler solves.
SAME_PHASE, SAME_ANGLE_DAYS = 0.025, 0.3
# The periodogram has the resolution of this share of the time span. A peak can then lose a fifth of
# its height, which only means that fewer orbits are tried there.
SPAN_SHARE = 0.5
# The trials in a cell of the periodogram follow this power of its part of the Bayes factor. A lower
# one reaches further from the peaks, to periods at which only an eccentric orbit fits.
PERIOD_POWER = 0.75
USUAL_PERIODS = 512  # a periodogram that has more gets more trial orbits, in proportion
