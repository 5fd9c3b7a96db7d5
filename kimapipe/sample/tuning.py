"""The tuning constants of the native sampler, in the order of its steps.

They trade time against the risk of missing part of a posterior. Array sizes and guards against
rounding stay beside their code, and the dnest4 engine has its own constants. The compiled modules
read these values once, when they are imported.
"""

# --- Student-t components (_mixture.pyx)

# Heavy tails bound the weights, and waste more draws in more dimensions.
LEAST_DOF = 4
DIMS_PER_TWO_DOF = 6
PRIOR_VARIANCE = 0.1  # a Student-t of this scale is nearly flat across the cube

# --- Annealing a guess onto a mode (modes.py, _anneal.pyx)

# Larger batches steady an annealing and more of them let it travel further; both cost calls.
ANNEAL_BATCH_PER_DIM = 12
BASE_BATCHES = 60
BATCHES_PER_DIM = 4
LEARNING_RATE = 0.6  # of the covariance: speed against the noise of a single batch
SHRINKAGE = 0.85  # of the scatter; less closes in sooner, and may stop short of the top
POINTS_PER_CLIPPED = 4  # more make each step greedier, and rest it on fewer points
LN_SKIPPED = 6  # points this far below the clipped weight are skipped, to save time
# An annealing ends when it is efficient or has stalled. Stricter tests cost calls, and give a
# better guide.
SETTLED_EFFICIENCY = 0.35  # effective size over the size of the batch
LEAST_PROGRESS = 0.2  # the rise in the log of the clipped weight that counts as progress
PATIENCE = 5  # batches allowed without progress
# Below the least ln Z that is of any use, progress must also close this share of the gap. At 0.3,
# some annealings stop that would have reached the best mode.
CATCHING_UP = 0.1
# With this many jitters, scanning them in turn with an annealing of the rest is the cheaper way.
MANY_JITTERS = 3
MOST_TURNS, LEAST_TURN_GAIN = 5, 2  # the gain in ln L, by the jitters, that calls for another turn
SEARCH_CELLS, MOST_SCANS = 24, 5  # each scan narrows a jitter's range several times over
RESOLVED = 3  # widths of a peak, within which the fine cells of a scan must lie

# --- The guide (modes.py)

NEGLIGIBLE = 20  # in ln Z below the best mode; generous, since annealing may stop short of a top
MOST_MODES = 12  # each costs time in every evaluation of the guide; the rest must be found again
# Two modes are one within this squared distance under their summed precisions, or within this much
# for each axis, since every axis adds to an annealing's scatter. More would merge close neighbours.
SAME_MODE, SAME_MODE_PER_DIM = 1, 0.3
# Each of these makes the guide less efficient if the modes are right, and safer if they are not.
EVIDENCE_POWER = 0.5  # a mode's weight is its evidence over the best one's, to this power
LEAST_MODE_WEIGHT = 0.03  # is added to each of those weights
GUIDE_WIDENING = 1.3  # of each covariance
GUIDE_PRIOR_SHARE = 0.05
# A shoulder is a range of nearly even likelihood from a peak to 0. It gets a component of its own.
SHORTEST_SHOULDER = 2.5  # in standard deviations of the peak, whose component covers a shorter one
SHOULDER_DEPTH = 5  # in ln L below the peak; a lower shoulder holds little of the evidence
SHOULDER_CENTRE, SHOULDER_WIDTH = 1 / 3, 1 / 4  # of its length, so that the component spans it

# --- Nested sampling (engine.py, nested.py, _diffusive.pyx)

# Visits that make a level, for each of dims + EXTRA_DIMS: more cost calls, fewer lose modes.
# Without a guide the particles must find the modes too, and need more visits to keep them all.
GUIDED_VISITS = 14
UNGUIDED_VISITS = 200
EXTRA_DIMS = 2  # so that a level in few dimensions still has enough visits to be placed
SHORTEST_RERUN = 20  # calls left, in level intervals, below which another nested run is futile
SUBSETS = 8  # of particles, left out in turn for the error; more steady it, if they are independent
EXPLORATION = 4  # visits to the lowest level, over those that built it: the error against calls
# Building leaves the particles near the top. Without a guide their way down is long, and would
# raise ln Z by twice its error, so this share of the exploration is not counted.
UNGUIDED_BURN_IN = 0.3
# Levels below the top over which particles spread while building; more is slower, and lets them
# leave a false mode.
BACKTRACKING = 2.5
# Building ends when the top level can hold no more of the evidence than this. Less costs levels,
# and may uncover a narrow peak.
TOP_SHARE = 0.1
# Visits, in intervals, for which the intended compression counts in a level's mass: steadier, but
# slower to correct. It steers the particles only, and is not in the evidence.
TRUST = 0.5
# A level's visits over the lowest one's. More would sooner find a mode above the top level.
LEAST_LEVEL_WEIGHT = 0.15
SAVES_PER_REVISION = 16  # of the masses while exploring: time against even visits

# The kinds of move share the calls. Draws from the guide find new modes, but fail at high levels.
FRESH_SHARE = 0.5  # over the level's number
FRESH_OR_DIFFERENCE_SHARE = 0.8  # the rest move one axis, needing no remembered points
SCALED_SHARE = 0.9  # of differences, which explore a mode; whole ones hop between modes
LEAST_SCALE = 0.01  # of a difference; a smaller step is accepted, but goes nowhere
GAUSSIAN_SHARE = 0.8  # of moves on a periodic axis; the rest try the opposite phase
LARGEST_STEP = 0.5  # the standard deviation of a move on one axis; a larger one only wraps round
LN_STEP_RANGE = 10  # of those moves; more suits narrower peaks, but less often

# --- Fitting a proposal (recent.py, proposal.py, _shaping.pyx, _weights.pyx)

SAMPLES_KEPT = 4  # more remember a mode for longer, and cost memory
NESTED_WORTH = 0.1  # of a nested point against a fresh draw, since a particle's points are alike
# The heaviest CLIPPED_POINTS + CLIPPED_PER_ROOT * sqrt(points) weights are made equal. More steady
# the fit, and hide more of where the proposal was too thin.
CLIPPED_POINTS = 10
CLIPPED_PER_ROOT = 0.2

# Each of these buys a closer fit with time.
EM_STEPS = 4  # of expectation-maximisation
STEPS_BEFORE_BIRTHS = 1  # of those: these fit the parents of new components, the rest fit them all
POINTS_PER_COMPONENT = 150
FEWEST_POINTS = 4 * POINTS_PER_COMPONENT
MOST_COMPONENTS = 48
MOST_BIRTHS = MOST_COMPONENTS // 4  # new components in one fit, which displace the lightest
BIRTH_SCALE = 0.5  # of the parent's covariance; less fits finer detail, and fewer points
# Per dimension, the points for which a component's old shape counts: steadier, but slower to adapt.
OLD_SHAPE_POINTS = 3
OLD_MEAN_POINTS = 0.1  # for which its old mean and weight count, so that an idle one survives
# A mixture without guards has few points to go by, so it is small and a little widened.
CLOSE_BIRTHS, CLOSE_WIDENING = 4, 1.35

# --- Markov chains from the heaviest draws (chains.py, engine.py, recent.py)

# They are run if a sample's effective size is below SPOILT of that of its clipped weights, and if
# the draws that it lacks would cost WALK_GAIN times as much as the chains.
SPOILT, WALK_GAIN = 0.3, 4
WALKED_DRAWS, WALKERS = 8, 16  # fewer walkers from each draw have too few differences to step by
STEPS_PER_AXIS = 12  # with half as many, the walkers do not spread along a ridge
PARTING_SHARE = 0.25  # of the steps, over which those along one axis fall to ONE_AXIS_SHARE
ONE_AXIS_SHARE = 0.15
LN_WALKED_RANGE = 7.5  # of the lengths of those steps, below LARGEST_STEP
# A difference is scaled by this over the root of the number of its axes, which is about the best
# for a Gaussian, and by a random factor whose logarithm has this standard deviation.
DIFFERENCE_SCALE, LN_SCALE_SCATTER = 1.4, 0.5
MOST_WALKED_SHARE = 0.5  # of a sample's weight, since a heavy draw overstates what lies around it

# --- The product of a density for each part (product.py)

FEWEST_FACTORS = 3  # with fewer, one mixture on all axes does as well
PRODUCT_SHARE = 0.75  # of the draws; the mixture has the rest, for what the product cannot follow
PRODUCT_POINTS = 4000  # to which it is fitted: a closer fit against time
# Two parts share a factor if any of their axes have this correlation r, since keeping them apart
# costs 1 / (1 - r²) in draws. A lower one would be reached by chance.
JOINING_CORRELATION = 0.6
FACTOR_WIDENING, FACTOR_PRIOR_SHARE = 1.2, 0.01  # guards, which every factor pays for
# A lone axis follows the mean of its scans through a few points, flattened by a power.
SCANNED_POINTS, PRODUCT_CELLS, SCAN_POWER = 6, 48, 0.85
# Of the unit cube, for a sample so poor that it has no width. A bright star's parallax has 1e-6.
NARROWEST_SCAN = 1e-8
ALIKE = 1e-3  # of the unit cube, within which two orbits' periods are taken for the same orbit's

# --- Guards of a proposal (proposal.py, _shaping.pyx)

# Each of these wastes draws if the fit is good, and bounds the weights if it is not.
PRIOR_SHARE = 0.04  # of the draws, from the whole cube
EVEN_SHARE = 0.15  # spread over all components, so that a mode which the sample missed is revisited
WIDENING = 6  # over dims, is added to each covariance, since width costs more in more dimensions
MOST_WIDENING = 0.6  # the cap on that fraction, in few dimensions
STRETCH = 10  # of the variance along one axis, in each stretched copy of the main component
STRETCHED_WEIGHT = 0.25  # of those copies together
ENVELOPE_WEIGHT = 0.08  # of the one component that spans all others

# --- Importance sampling (engine.py, importance.py)

# The first batch is min_ess, up to BATCH_ESS, and BATCH_PER_DIM for each dimension. A larger one
# judges a proposal better, and wastes more draws on a bad one.
BATCH_ESS = 1000
BATCH_PER_DIM = 200
LARGEST_SAMPLE = 400_000  # draws from one proposal, which bounds the memory of a fit
LARGEST_BATCH = LARGEST_SAMPLE // 4  # leaves a sample room to grow past its first batch
DRAWS_AT_ONCE = 4096  # more spread Python's overhead; fewer keep the work arrays in cache
# A sample grows by at most this many draws, or this share of itself, before it is judged again. One
# heavy draw makes the need look far greater than it is.
STEP_DRAWS, STEP_SHARE = 8000, 0.4
GROWTH_MARGIN = 1.04  # on the draws that seem to be missing: a few wasted against one more batch
LARGEST_SHORTFALL = 1e3  # that is believed; a larger one rests on a handful of heavy draws
REFITS = 3  # of the proposal between nested runs; refits are cheaper, but rarely find a new mode
REFIT_GAIN = 3  # refit when the draws missing are this many times those spent; a refit discards
REFIT_RESERVE = 2  # calls left that a refit needs, for each draw that it discards

# Draws beyond which none is made for a caller's focus alone: its precision against time. Those of a
# supplement count for several, so fewer serve.
FOCUS_DRAWS, SUPPLEMENTED_FOCUS_DRAWS = 170_000, 27_000
# Further draws are spent only to save a result that needs less than WITHIN_REACH times the sample,
# as when one heavy draw has spoilt it.
FOCUS_RESERVE, WITHIN_REACH = 100_000, 3
# Beside a supplement, the mixture gets the share of the draws that it has of the variance and of
# the evidence, which is steadier, within these bounds. It guards against what the supplement lacks.
MIXTURE_SHARES = 0.1, 0.8

# --- Checks (engine.py, importance.py)

# Two values of ln Z agree within the slack plus this many errors. Tighter limits catch a smaller
# missed mode, and repeat more sound fits, since the nested run's error is itself rough.
AGREEMENT_SLACK = 0.2
AGREEMENT_SIGMAS = 3.5
# A posterior is rugged if samples of this many draws are worth less than this share of them.
# Smaller samples come from proposals that are still poor.
RUGGED_DRAWS, RUGGED = 20_000, 0.01
# An evidence is given up if a sample of this effective size puts it this far below the floor, in
# ln Z. Further draws have raised a rugged posterior's by up to 1.2.
FLOOR_ESS, FLOOR_MARGIN = 10, 1.5
# Effective size under the true likelihood over that under the approximate one. Below this, a
# restart with a costlier problem is cheaper than more draws.
POOR_APPROXIMATION = 0.02
# If the true ln Z is this far below the approximate one, the priors exclude the approximate peak.
# The true peak then lies at their edge, where no draw falls, however efficient the sample is.
EXCLUDED_LN_Z = 15
SAMPLES_BEFORE_RESTART = 2  # that may shape the proposal first, since an early one is often poor
STRAY_DRAWS = 3  # the heaviest, which are made equal for that test, since one may be mere chance
FEWEST_CALLS = 500  # with which a restart can keep to its budget
