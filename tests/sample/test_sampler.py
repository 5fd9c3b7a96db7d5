"""The samplers on problems whose evidence is known exactly."""

import tracemalloc
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

from kimapipe.sample import engine, tuning
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample._shaping import improve, with_births
from kimapipe.sample.engine import Goal, integrate
from kimapipe.sample.importance import Sample
from kimapipe.sample.modes import settle, whole_prior
from kimapipe.sample.nested import nested_sampling
from kimapipe.sample.recent import RecentSamples
from kimapipe.simd._problem import Problem


class Peaks(Problem):
    """Normalised Gaussians well inside the cube, so that Z is the sum of their masses."""

    def __init__(self, centres, widths, masses, periodic=False):
        super().__init__(len(centres[0]))
        self.centres, self.widths = np.array(centres), np.array(widths)
        self.masses, self.periodic = np.array(masses), periodic

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        offsets = unit[:, None] - self.centres
        offsets -= self.periodic * np.rint(offsets)
        ln_heights = np.log(self.masses) - self.dims * np.log(self.widths * np.sqrt(2 * np.pi))
        return np.logaddexp.reduce(ln_heights - 0.5 * (offsets**2).sum(2) / self.widths**2, axis=1)


def gaussian():
    return Peaks([[0.4] * 5], [0.01], [3.0])


def three_modes():
    return Peaks([[0.2, 0.2, 0.7], [0.8, 0.3, 0.3], [0.5, 0.8, 0.5]], [0.02, 0.03, 0.04], [5, 2, 1])


def across_the_seam():
    return Peaks([[0.0, 0.99]], [0.05], [0.5], periodic=True)


def prior_of(problem):
    return Mixture(Space([problem.periodic] * problem.dims))


def solve(problem, seed, max_calls=10**6, ln_correction=lambda x: 0, ln_mismatch=0):
    """`ln_correction` gives true over approximate; only importance sampling sees `ln_mismatch`."""

    def complete(unit):
        ln_like = problem.ln_likelihood(unit) + ln_mismatch
        return ln_like, ln_like + ln_correction(unit[:, 0]), {"x": unit[:, 0]}

    goal = Goal(precision=0.03, min_ess=1000, max_calls=max_calls)
    return integrate(problem, prior_of(problem), complete, goal, np.random.default_rng(seed))


@pytest.mark.parametrize("make", [gaussian, three_modes, across_the_seam])
def test_nested_sampling_alone_finds_the_evidence(make):
    problem = make()
    run = nested_sampling(problem, prior_of(problem), np.random.default_rng(0), 3000, 10**7)
    assert run.complete
    assert run.ln_z_err < 0.25
    assert run.ln_z == pytest.approx(np.log(problem.masses.sum()), abs=3.5 * run.ln_z_err)


def test_half_a_peak_at_the_boundary_is_integrated():
    problem = Peaks([[0, 0, 0.5]], [0.02], [4.0])
    guide = Mixture(Space([False] * 3), [[0.016, 0.016, 0.5]], [2e-4 * np.eye(3)], [1], 0.05)

    def complete(unit, chosen=None):
        return *[problem.ln_likelihood(unit)] * 2, {}

    goal = Goal(precision=0.01, min_ess=5000, max_calls=10**6)
    found = integrate(problem, guide, complete, goal, np.random.default_rng(0))
    assert found.converged
    assert found.ln_z == pytest.approx(0, abs=0.04)
    assert found.nested.ln_z == pytest.approx(0, abs=0.4)
    half_normal = 0.02 * np.sqrt(2 / np.pi)
    assert found.weights @ found.points == pytest.approx([half_normal, half_normal, 0.5], abs=1e-3)


def test_a_lucky_sample_of_a_rugged_posterior_does_not_set_the_error(monkeypatch):
    """Rare draws hold two thirds of the evidence, and the last sample meets none of them."""
    samples = mock.Mock(wraps=Sample)

    def with_rare_draws(x):
        return np.log1p(2048 * (np.arange(len(x)) % 4096 < 4) * (samples.call_count < 7))

    monkeypatch.setattr(engine, "Sample", samples)
    monkeypatch.setattr(tuning, "REFITS", 99)
    found = solve(gaussian(), 0, ln_correction=with_rare_draws)
    assert found.converged
    assert found.ln_z == pytest.approx(np.log(3), abs=0.1)
    assert found.ln_z_err == pytest.approx(np.log(3), abs=0.2)


@pytest.mark.parametrize("budget", range(60_000, 200_000, 20_000))
def test_a_fit_that_cannot_converge_does_not_end_on_a_small_sample(monkeypatch, budget):
    monkeypatch.setattr(tuning, "LARGEST_SAMPLE", 40_000)
    monkeypatch.setattr(tuning, "LARGEST_BATCH", 20_000)
    problem, rng = gaussian(), np.random.default_rng(0)

    def complete(unit):
        return *[problem.ln_likelihood(unit)] * 2, {}

    goal = Goal(precision=0.05, min_ess=1_000_000, max_calls=budget)
    found = integrate(problem, Mixture(Space([False] * 5)), complete, goal, rng)
    assert not found.converged
    assert len(found.points) >= 15_000


class SmallEccentricity(Problem):
    """A Gaussian about (0.06, 0) in e (cos M, sin M), over axes of e and M."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        vector = unit[:, 0] * np.exp(2j * np.pi * unit[:, 1])
        return -0.5 * np.abs(vector - 0.06) ** 2 / 0.04**2


def test_a_small_eccentricity_is_integrated():
    problem = SmallEccentricity(2)
    guide = Mixture(Space([False, True]), [[0.06, 0]], [np.diag([0.04, 0.15]) ** 2], [1], 0.05)

    def complete(unit, chosen=None):
        return *[problem.ln_likelihood(unit)] * 2, {}

    goal = Goal(precision=0.005, min_ess=5000, max_calls=10**6)
    found = integrate(problem, guide, complete, goal, np.random.default_rng(0))
    # Over M, the mean of the likelihood and of cos M times it are Bessel functions.
    e = (np.arange(20_000) + 0.5) / 20_000
    scaled, x = np.exp(-0.5 * (e - 0.06) ** 2 / 0.04**2), e * 0.06 / 0.04**2
    z, cosine = np.mean(scaled * special.i0e(x)), np.mean(scaled * special.i1e(x))
    assert found.converged
    assert found.ln_z == pytest.approx(np.log(z), abs=0.02)
    assert found.nested.ln_z == pytest.approx(np.log(z), abs=0.5)
    phase = 2 * np.pi * found.points[:, 1]
    assert found.weights @ np.cos(phase) == pytest.approx(cosine / z, abs=0.02)


class Funnel(Problem):
    """A cusp on which ln L rises by 6 for each halving of the distance, up to a narrow top."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        return -6 * np.log2(np.hypot(np.linalg.norm(unit - 0.4, axis=1), 1e-6))


@pytest.mark.parametrize(("floor", "is_reached"), [(-np.inf, True), (50, True), (2000, False)])
def test_an_annealing_gives_up_only_far_below_what_is_of_use(floor, is_reached):
    problem, space = Funnel(3), Space([False] * 3)
    (mode,) = settle(problem, space, [whole_prior(space)], np.random.default_rng(0), floor)
    assert (np.linalg.norm(mode.mean - 0.4) < 1e-5) == is_reached
    assert (problem.calls > 1000) == is_reached


def test_only_periodic_axes_are_wrapped():
    points = np.array([[1.25, 1.25], [-0.25, -0.25]])
    assert Space([True, False]).wrapped(points).tolist() == [[0.25, 1.25], [0.75, -0.25]]


@pytest.mark.parametrize("is_poor", [False, True])
def test_only_a_poor_approximation_starts_a_fit_again(is_poor):
    problem, rng, batches = gaussian(), np.random.default_rng(0), []

    def complete(unit):
        approximate = problem.ln_likelihood(unit)
        true = approximate + is_poor * 20 * rng.standard_normal(len(unit))
        batches.append(len(unit))
        if len(batches) < 5:  # one stray draw outweighs all others, and forces a refit
            true[approximate.argmax()] += 12
        return approximate, true, {}

    goal = Goal(precision=0.03, min_ess=1000, max_calls=10**6)
    with pytest.raises(engine.PoorApproximationError) if is_poor else nullcontext():
        found = integrate(problem, prior_of(problem), complete, goal, rng, can_be_exact=True)
        assert found.ln_z == pytest.approx(np.log(3), abs=0.1)


def test_an_efficient_sample_starts_a_fit_again_if_the_priors_exclude_the_peak():
    problem, rng = gaussian(), np.random.default_rng(0)

    def complete(unit):
        approximate = problem.ln_likelihood(unit)
        return approximate, approximate - 30, {}

    goal = Goal(precision=0.03, min_ess=1000, max_calls=10**6)
    with pytest.raises(engine.PoorApproximationError):
        integrate(problem, prior_of(problem), complete, goal, rng, can_be_exact=True)


def test_expectation_maximisation_recovers_a_student_t_across_the_seam():
    rng, space = np.random.default_rng(0), Space([True, False])
    shape = 1e-4 * np.array([[4, 1], [1, 1]])
    points = stats.multivariate_t([0.99, 0.4], shape, space.dof).rvs(20_001, rng)
    points[:, 0] %= 1
    mixture = Mixture(space, [[0.03, 0.42]], [1e-3 * np.eye(2)], [1], 0.0)
    improve(mixture, points, np.full(len(points), 1 / len(points)), len(points), 30)
    assert mixture.means[0] % 1 == pytest.approx([0.99, 0.4], abs=6e-4)
    assert mixture.covariances[0] == pytest.approx(shape, rel=0.06)


def test_a_new_component_is_born_in_the_labelling_of_its_parent():
    space = Space([False, False], [[0, 1], [1, 0]])
    shapes = [np.diag([1e-4, 4e-4]), 9e-4 * np.eye(2)]
    mixture = Mixture(space, [[0.2, 0.7], [0.5, 0.5]], shapes, [1, 1], 0.1)
    grown = with_births(mixture, np.array([[0.72, 0.21]]))
    assert grown.means[2].tolist() == [0.21, 0.72]
    assert grown.covariances[2] == pytest.approx(shapes[0] / 2)


def test_a_wrong_guide_leaves_the_evidence_unchanged():
    problem = three_modes()
    guide = Mixture(Space([False] * 3), [[0.25, 0.2, 0.7]], [0.002 * np.eye(3)], [1], 0.3)
    run = nested_sampling(problem, guide, np.random.default_rng(0), 3000, 10**7)
    assert run.ln_z_err < 0.25
    assert run.ln_z == pytest.approx(np.log(8), abs=3.5 * run.ln_z_err)


@pytest.mark.parametrize("make", [gaussian, three_modes, across_the_seam])
def test_the_stated_error_is_the_true_one(make):
    posteriors = [solve(make(), seed) for seed in range(8)]
    pulls = np.array([(p.ln_z - np.log(make().masses.sum())) / p.ln_z_err for p in posteriors])
    assert all(p.converged and p.ln_z_err <= 0.03 for p in posteriors)
    assert 0.001 < stats.chi2(len(pulls)).cdf(np.sum(pulls**2)) < 0.999


def test_each_mode_gets_its_share_of_the_posterior():
    posterior = solve(three_modes(), 0)
    shares = np.bincount(np.digitize(posterior.values["x"], [0.35, 0.66]), posterior.weights)
    np.testing.assert_allclose(shares, [5 / 8, 1 / 8, 2 / 8], atol=0.04)


def test_a_spent_budget_is_not_called_convergence():
    assert not solve(gaussian(), 0, max_calls=1500).converged


def test_the_nested_evidence_is_the_approximate_one_shifted_by_the_importance_ratio(monkeypatch):
    runs = []

    def recorded(*arguments):
        runs.append(nested_sampling(*arguments))
        return runs[-1]

    def ln_correction(x):  # the modes' masses become 50, 2 and 1
        return np.log(10) * (x < 0.35)

    monkeypatch.setattr(engine, "nested_sampling", recorded)
    posterior = solve(three_modes(), 0, ln_correction=ln_correction)
    run, nested = runs[-1], posterior.nested
    assert run.ln_z == pytest.approx(np.log(8), abs=3.5 * run.ln_z_err)
    assert posterior.ln_z == pytest.approx(np.log(53), abs=3.5 * posterior.ln_z_err)
    ln_ratio = -np.log(posterior.weights @ np.exp(-ln_correction(posterior.values["x"])))
    assert nested.ln_z == pytest.approx(run.ln_z + ln_ratio, abs=1e-9)
    assert nested.ln_z_err == run.ln_z_err


def test_a_wrong_correction_moves_both_evidences_and_so_goes_unnoticed():
    right, wrong = solve(gaussian(), 0), solve(gaussian(), 0, ln_correction=lambda x: 5)
    assert wrong.converged
    assert wrong.ln_z == pytest.approx(right.ln_z + 5, abs=1e-6)
    assert wrong.nested.ln_z == pytest.approx(right.nested.ln_z + 5, abs=1e-6)


@pytest.mark.parametrize("ln_mismatch", [-3, 0, 3])
def test_evidences_that_disagree_are_not_called_convergence(monkeypatch, ln_mismatch):
    # One nested run only: repeats would end in one that the budget cuts short.
    monkeypatch.setattr(tuning, "SHORTEST_RERUN", np.inf)
    posterior = solve(across_the_seam(), 0, ln_mismatch=ln_mismatch)
    # Every other condition is met: the sample is the one that converges without a mismatch.
    assert posterior.nested.complete
    assert posterior.ess == pytest.approx(solve(across_the_seam(), 0).ess)
    assert posterior.converged == (ln_mismatch == 0)
    assert posterior.ln_z_err == pytest.approx(abs(ln_mismatch), abs=0.3)


def test_interchangeable_modes_are_counted_once_each():
    problem = Peaks([[0.2, 0.7], [0.7, 0.2]], [0.001, 0.001], [1, 1])
    space = Space([False, False], [[0, 1], [1, 0]])
    one_labelling = Mixture(space, [[0.2, 0.7]], [1e-6 * np.eye(2)], [1], 0.1)
    points, density, tries = one_labelling.sample(np.random.default_rng(0), 20_000)
    ln_z = special.logsumexp(problem.ln_likelihood(points) - np.log(density)) - np.log(tries)
    assert ln_z == pytest.approx(np.log(2), abs=0.02)


def test_a_growing_sample_keeps_its_rows_and_is_in_memory_once():
    def complete(unit):
        return unit[:, 0], unit[:, 0], {f"x{k}": k * unit[:, 1] for k in range(50)}

    tracemalloc.start()
    try:
        sample = Sample(prior_of(three_modes()), complete, np.random.default_rng(0))
        for count in (100_000, 5000):
            sample.grow(count)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.3 * held
    np.testing.assert_array_equal(sample.values["x7"], 7 * sample.points[:, 1])
    assert sample.ln_z == pytest.approx(np.log(np.e - 1), abs=4 * sample.ln_z_err)


def test_the_last_samples_are_drawn_from_by_their_size():
    recent = RecentSamples(np.random.default_rng(0))
    for number, size in enumerate([900, 100, 200, 300, 400]):
        recent.add(np.column_stack([np.full(size, number), np.arange(size)]), np.ones(size))
    points, repeats = recent.draw(2000)
    assert np.bincount(points[:, 0], repeats).tolist() == [0, 200, 400, 600, 800]
    assert len(np.unique(points, axis=0)) == 1000
