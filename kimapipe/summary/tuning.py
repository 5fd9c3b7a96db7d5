"""The tuning constants of a posterior's summary.

Those that fix the meaning of stored numbers, such as the levels of the stored quantiles, are not
tuning, and stay beside their code.
"""

# --- Labelling interchangeable orbits (labels.py)

PILOT_SIZE = 48  # samples from which the labels are learnt; each needs its signals in NumPy
LABEL_ROUNDS = 3  # of matching and learning again, after which the labels seldom move
MATCHED_AT_ONCE = 4096  # samples; each needs memory for a cost for every label and orbit

# --- Separate peaks (peaks.py)

# The density is that of a window of neighbouring draws. A narrower one finds lesser peaks, and
# makes more of noise; these leave it good to about 15%.
WINDOW_SHARE = 0.02
WINDOW_ESS = 25
WINDOW_HEAVIEST = 3  # times the copies of one point, which would otherwise make a peak
VALLEY = 4  # how many times thinner than on both sides the draws must be, to part two peaks
MOST_PEAKS = 12  # that are stored; further ones have little probability each
OUTSIDE = 0.975  # the share of a peak on one side of a value that is no part of it

# --- Angles and warnings (quantiles.py)

CONCENTRATED = 0.3  # length of the mean direction above which an angle has a centre
DIRECTION_DRAWS = 400  # from which that length is measured, to 0.05
# A posterior piles up at a bound if the share CROWDED of it lies in the last EDGE of the prior,
# unless its mean is RESOLVED standard deviations from the bound.
EDGE, CROWDED, RESOLVED = 0.01, 0.05, 3
FAR_TAIL = 4  # standard deviations of a Gaussian prior, which chance alone seldom reaches

# --- Masses (masses.py)

PARALLAX_SIGNIFICANCE = 3  # below which 1 / parallax, and so a mass, has no useful posterior

# --- Stored precision (rounding.py)

# A draw keeps a millionth of its parameter's range, which the tightest correlations between
# parameters need. A summary keeps 1e-4 of itself, far less than its sampling error.
DRAW_BITS, SUMMARY_BITS = 20, 13
