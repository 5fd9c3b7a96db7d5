"""Diffusive nested sampling (Brewer, Pártay & Csányi 2011).

The particles explore a guide density g in place of the uniform prior, and the likelihood becomes
L / g, which leaves the evidence unchanged. With the prior as the guide this is the plain
method. With a better guide the levels rise towards whatever the guide lacks.
"""

import numpy as np

from kimapipe.sample import tuning
from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, exp, floor, log
from libc.stdlib cimport qsort

from kimapipe.sample._mixture cimport GROUP, GROUP_ROWS, Mixture, Space
from kimapipe.simd._deviates cimport Deviates
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef enum:
    MOST_LEVELS = 400  # the size of the arrays; a run that needs more is not `complete`
    MEMORY = 128  # points kept at each level for their differences: variety of steps against space

cdef double COMPRESSION = exp(-1)  # in mass, from one level to the next

cdef double BACKTRACKING = tuning.BACKTRACKING
cdef double TOP_SHARE = tuning.TOP_SHARE
cdef double TRUST = tuning.TRUST
cdef double LEAST_LEVEL_WEIGHT = tuning.LEAST_LEVEL_WEIGHT
cdef double FRESH_SHARE = tuning.FRESH_SHARE
cdef double FRESH_OR_DIFFERENCE_SHARE = tuning.FRESH_OR_DIFFERENCE_SHARE
cdef double SCALED_SHARE = tuning.SCALED_SHARE
cdef double LEAST_SCALE = tuning.LEAST_SCALE
cdef double GAUSSIAN_SHARE = tuning.GAUSSIAN_SHARE
cdef double LARGEST_STEP = tuning.LARGEST_STEP
cdef double LN_STEP_RANGE = tuning.LN_STEP_RANGE
cdef int SAVES_PER_REVISION = tuning.SAVES_PER_REVISION


cdef int ascending(const void* left, const void* right) noexcept nogil:
    """The order, for qsort, of the doubles that are read at `left` and `right`."""
    cdef double a = (<const double*> left)[0], b = (<const double*> right)[0]
    return (a > b) - (a < b)


cdef class DiffusiveSampler:
    """GROUP particles that share one sequence of levels. Their likelihood is always L / g."""

    cdef Problem problem
    cdef Mixture guide
    cdef Space space
    cdef Deviates random
    cdef int dims, interval, levels, waiting
    cdef readonly long fresh_tries, fresh_kept  # draws from the guide, and those in the cube
    cdef readonly bint complete
    cdef readonly double effort  # the visits of all levels, over those of the lowest, once complete
    cdef double highest
    cdef double[:, :, ::1] position, candidate, memory
    cdef double[::1] above_top  # the `waiting` log-likelihoods that will place the next level
    cdef double ln_like[GROUP]
    cdef double density[GROUP]
    cdef int level[GROUP]
    cdef int shell[GROUP]  # the highest level that the particle's likelihood admits
    cdef double threshold[MOST_LEVELS]
    cdef double cumulative[MOST_LEVELS]  # the running sum of weight over mass
    cdef double ln_mass[MOST_LEVELS]
    cdef long visits[MOST_LEVELS]
    cdef long exceeds[MOST_LEVELS]  # the visits that also lay in the next level
    cdef long remembered[MOST_LEVELS]

    def __init__(self, Problem problem, Mixture guide, rng, int interval):
        """Draw the particles from the guide, all in level 0.

        Args:
            problem: The likelihood L.
            guide: The density g.
            rng: The source of random numbers.
            interval: The visits to the top level from which the next is made.
        """
        cdef int n
        self.problem, self.guide, self.space = problem, guide, guide.space
        self.random = Deviates(rng)
        self.dims, self.interval = self.space.dims, interval
        self.position = blocks(self.dims, GROUP_ROWS)
        self.candidate = blocks(self.dims, GROUP_ROWS)
        self.memory = np.empty((MOST_LEVELS, MEMORY, self.dims))
        self.above_top = np.empty(interval + GROUP)
        self.levels = 1
        self.threshold[0] = self.highest = -INFINITY
        self.cumulative[0] = 1
        for n in range(GROUP):
            while not guide.draw(self.random, &self.position[0, 0, 0] + n):
                pass
        self.evaluate(&self.position[0, 0, 0], self.density, self.ln_like)

    @property
    def thresholds(self):
        """The ln(L / g) at which each level begins, shape (levels,); minus infinity first."""
        return np.array([self.threshold[j] for j in range(self.levels)])

    cdef int evaluate(self, const double* group, double* density, double* ln_like) except -1 nogil:
        """Evaluate the guide and the likelihood.

        Args:
            group: Read: points of the unit cube, shape (dims, GROUP).
            density: Written with g, shape (GROUP,).
            ln_like: Written with ln(L / g), shape (GROUP,).
        """
        cdef int n
        cdef double ln_density[GROUP]
        self.space.evaluate(self.problem, group, ln_like)
        self.guide.density(group, density)
        kernels.log(GROUP_ROWS, density, ln_density)
        for n in range(GROUP):
            ln_like[n] -= ln_density[n]
        return 0

    cdef double propose(self, int n) noexcept nogil:
        """Write a move of particle `n` into column `n` of the candidates.

        Returns:
            The guide density that the move must beat to be accepted.
        """
        cdef double* old = &self.position[0, 0, 0] + n
        cdef double* new = &self.candidate[0, 0, 0] + n
        cdef int j = self.level[n], i, axis
        cdef long known = min(self.remembered[j], MEMORY)
        cdef double choice = self.random.uniform(), stretch, difference
        cdef double* first
        cdef double* second
        if choice < (1.0 if j == 0 else FRESH_SHARE / j):
            # An independent draw from the guide needs only the likelihood constraint.
            self.fresh_tries += 1
            while not self.guide.draw(self.random, new):
                self.fresh_tries += 1
            self.fresh_kept += 1
            return -1
        stretch = self.random.uniform()
        if choice < FRESH_OR_DIFFERENCE_SHARE and known > 1:
            # Differences of earlier points have the level's shape; in full they hop between modes.
            first = &self.memory[j, <int> (known * self.random.uniform()), 0]
            second = &self.memory[j, <int> (known * self.random.uniform()), 0]
            stretch = 1 if stretch > SCALED_SHARE else LEAST_SCALE + stretch * stretch
            for i in range(self.dims):
                difference = first[i] - second[i]
                if self.space.wraps[i]:
                    difference -= floor(difference + 0.5)
                new[i * GROUP] = old[i * GROUP] + stretch * difference
        else:
            for i in range(self.dims):
                new[i * GROUP] = old[i * GROUP]
            axis = <int> (self.dims * self.random.uniform())
            if self.space.wraps[axis] and stretch > GAUSSIAN_SHARE:
                new[axis * GROUP] += 0.5
            else:
                new[axis * GROUP] += (
                    LARGEST_STEP * exp(-LN_STEP_RANGE * stretch * stretch) * self.random.normal()
                )
        for i in range(self.dims):
            # Wrapping every axis keeps the move symmetric and inside the cube.
            new[i * GROUP] -= floor(new[i * GROUP])
        return self.density[n] * self.random.uniform()

    cdef void remember(self, int level, const double* point) noexcept nogil:
        """Keep an even sample of the level's visits.

        Only while building: steps drawn from a particle's own recent past pull it inwards, and
        would bias the masses.

        Args:
            level: The level that was visited.
            point: Read: one point of a group, so dims numbers that lie GROUP apart.
        """
        cdef long slot = self.remembered[level]
        cdef int i
        self.remembered[level] += 1
        if slot >= MEMORY:
            slot = <long> (self.remembered[level] * self.random.uniform())
        if slot < MEMORY:
            for i in range(self.dims):
                self.memory[level, slot, i] = point[i * GROUP]

    cdef int step(self, bint building) except -1 nogil:
        """Move every particle within its level, then among the levels.

        Args:
            building: Whether to remember the visits, for later steps.
        """
        cdef int n, i, j
        cdef double bar[GROUP]
        cdef double density[GROUP]
        cdef double ln_like[GROUP]
        cdef double* position = &self.position[0, 0, 0]
        cdef double* candidate = &self.candidate[0, 0, 0]
        cdef double choice
        for n in range(GROUP):
            bar[n] = self.propose(n)
        self.evaluate(candidate, density, ln_like)
        for n in range(GROUP):
            j = self.level[n]
            if density[n] > bar[n] and (j == 0 or ln_like[n] > self.threshold[j]):
                self.density[n], self.ln_like[n] = density[n], ln_like[n]
                self.highest = max(self.highest, ln_like[n])
                for i in range(self.dims):
                    position[i * GROUP + n] = candidate[i * GROUP + n]
            # The particle is a fair sample of its own level and of each higher one it lies in.
            while True:
                if building:
                    self.remember(j, position + n)
                if j + 1 == self.levels:
                    break
                self.visits[j] += 1
                if self.ln_like[n] <= self.threshold[j + 1]:
                    break
                self.exceeds[j] += 1
                j += 1
            self.shell[n] = j
            # Gibbs step: level k has probability weight_k / mass_k among those admitted.
            choice = self.cumulative[j] * self.random.uniform()
            while j > 0 and choice < self.cumulative[j - 1]:
                j -= 1
            self.level[n] = j
        return 0

    cdef void revise_masses(self) noexcept nogil:
        """Estimate the levels' masses from the visits so far, and from them each one's weight."""
        cdef int j
        cdef double total = 0, trust = TRUST * self.interval
        cdef double weight[MOST_LEVELS]
        for j in range(self.levels):
            weight[j] = exp(j / BACKTRACKING)
            if j:
                self.ln_mass[j] = self.ln_mass[j - 1] + log(
                    (self.exceeds[j - 1] + trust * COMPRESSION) / (self.visits[j - 1] + trust)
                )
        if self.complete:
            self.weigh_by_evidence(weight)
        for j in range(self.levels):
            total += weight[j] * exp(-self.ln_mass[j])
            self.cumulative[j] = total

    cdef void weigh_by_evidence(self, double* weight) noexcept nogil:
        """Write each level's `weight`, shape (levels,), and set `effort`.

        An error in a level's mass counts by the share of the evidence that lies within it.
        """
        cdef int j, top = self.levels - 1
        cdef double within = 0, ceiling = self.highest
        for j in range(top, -1, -1):
            within += exp(ceiling - self.highest + self.ln_mass[j] - self.ln_mass[top])
            weight[j], ceiling = within, self.threshold[j]
        self.effort = 0
        for j in range(self.levels):
            weight[j] = max(weight[j] / within, LEAST_LEVEL_WEIGHT)
            self.effort += weight[j]

    cdef void add_level(self) noexcept nogil:
        """Put a level above all but 1/e of the visits to the top one, or set `complete`."""
        cdef int top = self.levels - 1, j, n
        cdef double evidence = 0, mean = 0, threshold
        qsort(&self.above_top[0], self.waiting, sizeof(double), ascending)
        threshold = self.above_top[<int> ((1 - COMPRESSION) * self.waiting)]
        if self.highest == -INFINITY:
            self.waiting = 0
            return
        # The evidence so far, in units of the top level's mass times the highest likelihood.
        for j in range(1, top):
            evidence += (1 - COMPRESSION) * exp(
                self.threshold[j] - self.highest + self.ln_mass[j] - self.ln_mass[top]
            )
        for n in range(self.waiting):
            mean += exp(self.above_top[n] - self.highest) / self.waiting
        if TOP_SHARE * (evidence + mean) > 1 or threshold >= self.highest:
            self.complete = True
        else:
            self.threshold[self.levels] = threshold
            self.levels += 1
            j = 0
            for n in range(self.waiting):
                if self.above_top[n] > threshold:
                    self.above_top[j] = self.above_top[n]
                    j += 1
            self.waiting = j
        self.revise_masses()

    def build(self, long most_calls):
        """Create levels until `complete`, or until `most_calls` more calls are spent."""
        cdef int n
        with nogil:
            while not self.complete and most_calls > 0 and self.levels < MOST_LEVELS:
                self.step(True)
                most_calls -= GROUP
                for n in range(GROUP):
                    if self.shell[n] == self.levels - 1:
                        self.above_top[self.waiting] = self.ln_like[n]
                        self.waiting += 1
                if self.waiting >= self.interval:
                    self.add_level()

    def explore(self, int saves):
        """Visit the levels by their weights, saving every particle after each of `saves` steps.

        Returns:
            The points, shape (saves, GROUP, dims), then their ln(L / g), their levels and their
            shells, each of shape (saves, GROUP).
        """
        cdef int save, n, i
        arrays = (
            np.empty((saves, GROUP, self.dims)),
            np.empty((saves, GROUP)),
            *np.empty((2, saves, GROUP), dtype=np.intc),
        )
        cdef double[:, :, ::1] points = arrays[0]
        cdef double[:, ::1] ln_like = arrays[1]
        cdef int[:, ::1] level = arrays[2], shell = arrays[3]
        with nogil:
            for save in range(saves):
                if save % SAVES_PER_REVISION == 0:
                    self.revise_masses()
                self.step(False)
                for n in range(GROUP):
                    ln_like[save, n] = self.ln_like[n]
                    level[save, n], shell[save, n] = self.level[n], self.shell[n]
                    for i in range(self.dims):
                        points[save, n, i] = (&self.position[i, 0, 0])[n]
        return arrays
