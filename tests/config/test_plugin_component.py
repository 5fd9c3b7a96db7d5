"""A component in NumPy, in a file outside the package, gets an evidence, tables and figures."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special, stats
from surveys import ROOT, execute, run_steps, table, write_star, write_stars

from kimapipe import InputError, Variant
from kimapipe.config.file import load_config

BUMP = ROOT / "tests/plugins/bump.py"
LINEAR = """
import numpy as np
from kimapipe import Component, Quantity

class Tilt(Component):
    name = "tilt"
    family = "scan_angle"
    quantities = (Quantity("tilt_size", "mas", survey="N(0, 1)"),)

    def columns(self, dataset):
        return {"tilt_size": np.cos(2 * dataset.psi)}
"""


def test_a_survey_fits_and_draws_it(tmp_path):
    rows = pd.read_csv(star := write_star(tmp_path / "star.csv"))
    years, east = (rows.time_jd.to_numpy() - 2457936.875) / 365.25, np.sin(rows.psi_rad.to_numpy())
    rows.w_mas += 0.4 * np.exp(-0.5 * ((years - 0.7) / 0.2) ** 2) * east
    rows.to_csv(star, index=False)
    out = tmp_path / "out"
    settings = {
        "plugins": [shutil.copy(BUMP, tmp_path / "my bump.py").name],
        "variants": "single,bumpy",
        "custom_variants": {"bumpy": {"components": ["bump"]}},
        "priors": {"jitter": "0", "bump_height": "U(0, 0.8)"},
        "report": {"enabled": False},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    done = execute("kimapipe", "run", star, "--config=config.yaml", "--out", out, cwd=tmp_path)
    assert done.returncode == 0, done.stderr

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

    assert execute("kimapipe", "plot", out, "star", "--formats", "svg").returncode == 0
    assert "<!-- Bump -->" in (out / "plots/star/bumpy-phase.svg").read_text()
    assert "bump_height" in (out / "plots/star/bumpy-corner0.svg").read_text()


def test_the_manual_shows_this_component():
    assert BUMP.read_text() in (ROOT / "docs/architecture.md").read_text()


@pytest.fixture
def survey(tmp_path):
    """Run a survey whose plug-in has some source. Returns the new fits."""
    inputs = write_stars(tmp_path / "data", "a")

    def run(source, **settings):
        (tmp_path / "tilt.py").write_text(source)
        settings = {"variants": "single,tilted", "plugins": tmp_path / "tilt.py", **settings}
        custom = {"tilted": {"components": ["tilt"]}}
        return run_steps(inputs=inputs, out=tmp_path / "out", custom_variants=custom, **settings)

    return run


def test_editing_a_component_refits_the_variants_that_have_it(survey):
    assert survey(LINEAR) == [("a", "single"), ("a", "tilted")]
    assert survey(LINEAR) == []
    assert survey(LINEAR.replace("2 *", "4 *")) == [("a", "tilted")]
    assert survey(LINEAR) == []


def test_so_does_editing_a_module_that_it_imports(survey, tmp_path):
    source = "from tilt_helper import ORDER" + LINEAR.replace("2 *", "ORDER *")
    (tmp_path / "tilt_helper.py").write_text("ORDER = 2")
    survey(source)
    before = table(tmp_path / "out", "evidence").ln_z[1]
    (tmp_path / "tilt_helper.py").write_text("ORDER = 4")
    assert survey(source) == [("a", "tilted")]
    assert table(tmp_path / "out", "evidence").ln_z[1] != before


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ('{"tilt_sise"', "a column 'tilt_sise' but no such quantity; did you mean 'tilt_size'"),
        ('{} and {"tilt_size"', "no column for its quantity 'tilt_size'"),
    ],
)
def test_columns_and_quantities_must_match(survey, tmp_path, columns, message):
    survey(LINEAR.replace('{"tilt_size"', columns))
    fit = table(tmp_path / "out", "evidence").set_index("variant").loc["tilted"]
    assert fit.status == "failed"
    assert message in fit.reason


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import numpy", "import nupmy", r"tilt\.py, line 2: ModuleNotFoundError"),
        ("(Component):", "(Component)", r"tilt\.py: SyntaxError.*line 5"),
        ('"scan_angle"', '"scanangle"', "did you mean 'scan_angle'"),
        ('"N(0, 1)"),)', '"N(0, 1)"))', "must be a tuple"),
        ('Quantity("tilt_size"', 'Quantity("jitter"', "'jitter', as kimapipe has"),
        ('name = "tilt"', 'name = "pair"', "the built-in name 'pair'"),
        ('name = "tilt"', 'name = "tilt"; acts_on = "rvs"', "did you mean 'rv'"),
        ('name = "tilt"', 'name = "tilt"; acts_on = "rv"', "tilt needs rv: true"),
    ],
)
def test_a_faulty_plug_in_is_refused_before_any_fit(survey, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        survey(LINEAR.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_a_missing_plug_in_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.py: No such file"):
        load_config([], {"plugins": [tmp_path / "absent.py"]})
    with pytest.raises(ValueError, match="needs its file in `plugins`"):
        Variant(components=["absent"])
