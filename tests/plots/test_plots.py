"""What the figures show, and the limits behind them."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from surveys import PLANET, QUICK, SCAN_SIGNAL

from kimapipe.config.outputs import PlotSettings
from kimapipe.config.survey import Config
from kimapipe.datasets.gaia import sky
from kimapipe.datasets.gaia.epochs import read_targets
from kimapipe.datasets.gaia.figures import draw_phase
from kimapipe.datasets.velocities.figures import draw_velocities
from kimapipe.drawing.style import Plot, label_decades, lay_out, plain
from kimapipe.fit.target import fit_target
from kimapipe.model.solution import Solution
from kimapipe.plots.posterior import corner_columns, draw_corner
from kimapipe.plots.saving import drawn, save, styled
from kimapipe.plots.target import file_name
from kimapipe.simulate import Star, simulate_target, simulate_velocities
from kimapipe.summary.result import FitResult, ParameterSummary
from kimapipe.survey.owned import OwnedFolder
from kimapipe.variants.variant import Variant

KNOWN = {name: f"Fixed({value})" for name, value in PLANET._asdict().items()}


def read(path):
    return list(read_targets(path, Config().ingest))


@pytest.mark.parametrize(
    "parts",
    [
        {"baseline": 9, "harmonics": 2, "per_ccd": True},
        {"keplerians": 1, "harmonics": 1, "parametrisation": "thiele_innes"},
        {"keplerians": 1, "harmonics": 1, "free_number": True},
        {"known_objects": [KNOWN], "harmonics": 1, "rv": True, "rv_trend": 1},
        {"known_objects": [KNOWN], "likelihood": "student_t"},
    ],
)
def test_the_residuals_drawn_have_the_likelihood_of_the_best_fit(parts):
    rng, star = np.random.default_rng(0), Star("star", {"parallax": 20.0, **SCAN_SIGNAL}, (PLANET,))
    target, _ = simulate_target(rng, star, 40)
    times = 2458000 + rng.uniform(0, 900, 14)
    velocities = simulate_velocities(rng, star, times, 10, {"_a": 500, "$b": -200})
    target, variant = replace(target, velocities=velocities), Variant(**parts)
    config = Config(sampler=QUICK, limits={"period_bins": 1, "percentile": 50})
    settings = config.fit_settings("it", variant)
    fit = fit_target(target, settings)
    assert fit.status == "ok", fit.traceback or fit.reason
    solution = Solution(settings.resolve(target), fit.best_values)
    noise = stats.t(solution.values["nu"]) if "nu" in solution.values else stats.norm
    residuals = np.concatenate([solution.residuals(each) for each in solution.spec.datasets])
    errors = solution.spec.errors(solution.values)
    terms = noise.logpdf(residuals / errors) - np.log(errors)
    assert terms.sum() == pytest.approx(fit.max_ln_likelihood, abs=1e-3)

    figure = Figure()
    draw_phase(figure, solution.spec.datasets[0], solution, target)
    shown = figure.axes[-2].collections[-1].get_offsets()[:, 1]
    assert shown.tolist() == solution.residuals(solution.spec.datasets[0]).tolist()
    if variant.rv:
        draw_velocities(figure := Figure(), solution.spec.datasets[1], solution)
        assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["_a", "$b"]


def test_the_position_follows_from_real_parallax_factors(shared):
    for target in read(next((shared / "data/prerelease").glob("*.xml"))):
        assert sky.position_of(target) == (target.ra_deg, target.dec_deg)
        ra, dec = sky.position_of(replace(target, ra_deg=None))
        across = ((ra - target.ra_deg + 180) % 360 - 180) * np.cos(np.radians(dec))
        assert np.hypot(across, dec - target.dec_deg) < 0.5


def test_parallax_factors_of_no_position_give_none():
    target, _ = simulate_target(np.random.default_rng(0))
    factors = np.random.default_rng(1).uniform(-0.7, 0.7, len(target.transits))
    scrambled = replace(target, transits=replace(target.transits, parallax_factor=factors))
    assert sky.position_of(scrambled) is None


def test_a_corner_plot_keeps_a_peak_across_the_end_of_the_node_in_one_piece():
    node = np.random.default_rng(0).normal(0.01, 0.05, 500)
    draws = {"node_1": node % np.pi, "omega_1": 1 + node / 10 + np.pi * (node < 0)}
    rows = [ParameterSummary(1, n, 0, q, 0, 0, "rad") for n, q in (("node", 0.01), ("omega", 1))]
    columns = corner_columns(FitResult("", "", "ok", parameters=rows, draws=draws), 1, False)
    assert columns["Ω (rad)"] == pytest.approx(node)
    assert columns["ω (rad)"] == pytest.approx(1 + node / 10)


def test_a_corner_plot_puts_an_instrument_on_a_line_of_its_own():
    rows = [ParameterSummary(0, "rv_jitter.HPF", 0, 1, 2, 0, "m/s")]
    draws = {"rv_jitter.HPF": np.arange(100.0)}
    columns = corner_columns(FitResult("", "", "ok", parameters=rows, draws=draws), 0, False)
    assert list(columns) == ["rv_jitter\nHPF (m/s)"]


def test_the_contours_of_a_corner_plot_hold_their_shares():
    x, y = np.random.default_rng(0).normal(size=(2, 200_000))
    draw_corner(figure := Figure(), {"x": x, "y": y})
    (contours,) = figure.axes[1].collections
    inside = [path.contains_points(np.c_[x, y]).mean() for path in contours.get_paths()]
    # Binning and smoothing widen the Gaussian of which the contours hold 95% and 68%.
    variance = 1 + (np.ptp(figure.axes[1].get_xlim()) / 20) ** 2 * (0.8**2 + 1 / 12)
    assert inside == pytest.approx(1 - np.array([0.05, 0.32]) ** variance, abs=0.03)


@pytest.mark.parametrize("count", [1, 3])
def test_the_labels_of_a_corner_plot_stay_text(count):
    rng, labels = np.random.default_rng(0), [rf"$\nonsense{n}$" for n in range(count)]
    columns = {label: rng.normal(size=100) for label in labels}
    with styled():
        figure = drawn(Plot("name", "$^$", "", partial(draw_corner, columns=columns)))
        figure.savefig(io.BytesIO())  # which raises if a label is taken for a formula
    assert [x.get_xlabel() for x in figure.axes if x.get_subplotspec().is_last_row()] == labels


def test_a_saved_figure_has_few_ticks_all_in_view_and_labels_clear_of_them(tmp_path):
    panels = []

    def draw(figure):
        lay_out(figure, 4)
        panels.extend(figure.subplots(1, 2))
        panels[0].set(xlim=(0.1, 0.1 + 0.7), ylim=(-950, 950), xlabel="x", ylabel="y")
        panels[1].set(yscale="log", ylim=(0.3, 300), ylabel="inner")
        label_decades(panels[1].yaxis)

    save([Plot("name", "title", "", draw)], OwnedFolder(tmp_path), PlotSettings())
    (left, right), figure = panels, panels[0].figure
    assert left.get_xticks() == pytest.approx([0.2, 0.4, 0.6, 0.8])
    assert left.get_yticks().tolist() == [-500, 0, 500]
    assert right.get_yticks().tolist() == [1, 10, 100]
    assert right.get_yticks(minor=True) == pytest.approx([0.5, 2, 5, 20, 50, 200])
    figure.draw_without_rendering()
    for axis in (left.xaxis, left.yaxis, right.yaxis):
        label = axis.label.get_window_extent()
        assert figure.bbox.contains(*label.min)
        assert not label.count_overlaps([x.get_window_extent() for x in axis.get_ticklabels()])
    assert right.yaxis.label.get_window_extent().x0 > left.bbox.x0


def test_file_names_are_safe_and_distinct():
    ids = ["a b", "a_b", "A_b", "a/b", "..", ".", "", "é", "è", "x" * 300, "x" * 301, "-rf", "42"]
    names = [file_name(text) for text in ids]
    assert len({name.lower() for name in names}) == len(ids)
    assert all(name[0].isalnum() and name.isascii() and len(name) < 70 for name in names)
    assert not any(set(name) & set("/. ") for name in names)
    assert names[-1] == "42"


def test_tick_labels():
    labels = ["0.001", "2016.5", "10⁶", "2\N{MULTIPLICATION SIGN}10⁻⁵", "\N{MINUS SIGN}5"]
    assert list(map(plain, (0.001, 2016.5, 1e6, 2e-5, -5))) == labels


@pytest.mark.parametrize("seed", range(3))
def test_the_limits_of_the_papers_quiet_target(shared, seed):
    (target,) = read(shared / "data/ohp/target_2.csv")
    config = Config(seed=seed)
    fit = fit_target(
        replace(target, star_mass=1.0), config.fit_settings("kep1", config.fitted["kep1"])
    )
    limits = pd.DataFrame(fit.limits)
    reference = pd.read_csv(shared / "reference/target_2_limits.csv")
    assert (limits.a0_limit / reference.a0_limit)[:10].tolist() == pytest.approx([1] * 10, abs=0.25)
    assert 999 < limits.period_lo[limits.mass_limit_mjup.idxmin()] < 2000
