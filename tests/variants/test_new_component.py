"""A nonlinear component in NumPy, in this one file, gets an evidence, tables and figures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import ROOT, run_steps, table, write_star

from kimapipe.cli import main
from kimapipe.model.components.base import Component
from kimapipe.model.parameters import ANY, POSITIVE, Quantity


@dataclass(frozen=True)
class Bump(Component):
    """An excursion towards the east that lasts a few months."""

    name = "bump"
    family = "acceleration"
    title = "Bump"
    is_linear = False
    quantities = (
        Quantity("bump_height", "mas", POSITIVE, "U(0, 1)"),
        Quantity("bump_time", "yr", ANY, "U(-2, 2)"),
    )

    def signal(self, point, dataset):
        shape = np.exp(-0.5 * ((dataset.years - point["bump_time"]) / 0.2) ** 2)
        return point["bump_height"] * shape * np.sin(dataset.psi)


def test_a_survey_fits_and_draws_it(tmp_path, capsys):
    rows = pd.read_csv(star := write_star(tmp_path / "star.csv"))
    years, east = (rows.time_jd.to_numpy() - 2457936.875) / 365.25, np.sin(rows.psi_rad.to_numpy())
    rows.w_mas += 0.4 * np.exp(-0.5 * ((years - 0.7) / 0.2) ** 2) * east
    rows.to_csv(star, index=False)
    out, custom = tmp_path / "out", {"bumpy": {"components": ["bump"]}}
    run_steps(
        inputs=star,
        out=out,
        variants="single,bumpy",
        custom_variants=custom,
        priors={"jitter": "0", "bump_height": "U(0, 0.8)"},
        sampler={},
    )

    # The five linear parameters are part of the covariance, and a grid covers the other two.
    north = np.cos(rows.psi_rad)
    linear = np.array([east, north, 10 * years * east, 10 * years * north, rows.parallax_factor])
    whitener = np.linalg.inv(
        np.linalg.cholesky(100**2 * linear.T @ linear + np.diag(rows.sigma_mas**2))
    )
    height, time = np.meshgrid(np.arange(0.002, 0.8, 0.004), np.arange(-1.995, 2, 0.01))
    shapes = np.exp(-0.5 * ((years - time[..., None]) / 0.2) ** 2) * east
    left = (rows.w_mas.to_numpy() - height[..., None] * shapes) @ whitener.T
    ln_like = stats.norm.logpdf(left).sum(axis=-1) + np.log(whitener.diagonal()).sum()
    fit = table(out, "evidence").set_index("variant").loc["bumpy"]
    expected = special.logsumexp(ln_like) - np.log(ln_like.size)
    assert fit.ln_z == pytest.approx(expected, abs=3.5 * fit.ln_z_err)
    assert fit.ln_z_err < 0.05

    assert table(out, "comparison").verdict.tolist() == ["acceleration"]
    found = table(out, "parameters").query("variant == 'bumpy'").set_index("parameter")
    assert found.q50["bump_time"] == pytest.approx(
        np.sum(special.softmax(ln_like) * time), abs=0.01
    )
    assert found.unit["bump_height"] == "mas"

    capsys.readouterr()
    main(["plot", str(out), "star", "--formats", "svg"])
    assert "<!-- Bump -->" in (out / "plots/star/bumpy-phase.svg").read_text()
    assert "bump_height" in (out / "plots/star/bumpy-corner0.svg").read_text()


def test_the_manual_shows_this_component():
    source = (ROOT / "tests/variants/test_new_component.py").read_text()
    shown = source[source.index("@dataclass") : source.index("\n\n\ndef test")]
    assert shown in (ROOT / "docs/architecture.md").read_text()
