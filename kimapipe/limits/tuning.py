"""The tuning constants of the upper limits.

Apart from the last group, they decide how many draws the limits take, and so their Monte Carlo
error, but not their expected values.
"""

# --- How many draws each period bin needs (bins.py)

TAIL_ESS = 30  # effective samples beyond the percentile in a typical bin: a limit good to 6%
THINNEST_TAIL = TAIL_ESS / 3  # in the thinnest bin, which would otherwise set the cost
TAIL_REACH = 1.5  # they are counted over this many times the tail's share, for a steadier count
# A limit's error goes as the slope d ln a0 / d ln(share beyond), which is measured between the
# tail's share over and times SLOPE_RANGE. A bin above the usual slope gets more samples, up to
# MOST_FOR_SLOPE times.
USUAL_SLOPE, SLOPE_RANGE, MOST_FOR_SLOPE = 0.31, 2, 2
ESS_MARGIN = 1.2  # over `min_bin_ess`, so that a bin does not fall short by chance
POSTERIOR_SHARE = 0.6  # of the draws, which follow the posterior and so serve the evidence
EMPTY_BIN = 1e-6  # posterior share below which a bin is not worth further draws

# --- The proposal for a faint orbit (focus.py, faint_orbit.py)

SUPPLEMENT_CALLS = 50_000  # left in the budget, below which fitting a proposal might overspend it
FAINT_GAIN = 30  # in ln L, of a typical draw; the posterior of a louder orbit is one narrow peak
FITTED_POINTS = 400  # to which the rest of the model is fitted: a closer fit against time
AIMED_SHARE = 0.85  # of further draws go to the bins that lack them; the rest serve the evidence
AIM_MARGIN = 1.05  # on the draws that a bin lacks: a few wasted against one more batch
LARGEST_GROWTH = 5  # that one bin may ask for, since one heavy draw exaggerates its need

# --- The draws of the faint orbit itself (orbit_density.py)

PILOT_POINTS = 64  # in each range of periods; they find its largest size to about 20%
HIGHEST_PEAK = 8  # in ln L, caps the periodogram, so that one peak does not take all the draws
PEAKS_POWER = 0.16  # a range of periods with more trial periods, and so peaks, gets more draws
TAIL_SHARE = 0.7  # of the draws, which are shared among the bins rather than follow the prior
CROWDING = 2.6  # 1 - e is a uniform number to this power, since a0's tail lies near e = 1
# The widths of the reference prior, over the largest size, that part the cells of the trials. More
# cells follow the tail more closely, and cost time in every draw.
SIZE_EDGES = (0.6, 1.6, 2.7, 4.5, 9)
FIRST_LIMIT = 3.5  # the a0 limit over the largest size, until the draws give a better value
TAIL_START = 0.78  # of the limit; the tail begins a little below it, as the limit is uncertain
TRIALS_WORTH = 3  # in plain draws, of one that was chosen from its trials
# A draw may be dropped if it has less than this many times the mean mass in its range of periods:
# for the bulk and for the tail. More saves time on each draw, and needs more draws.
KEPT_MASS = (3.5, 3)

# --- What is reported (bins.py)

FARTHEST_TAIL = 0.1  # of the tail's share, for an error; the draws beyond may have no weight at all
EXCLUDED = 1e-9  # share below which the data exclude a bin or cell, whatever its few draws show
