"""A kind of data in NumPy, in a file outside the package, gets an evidence, tables and a figure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import twin
import yaml
from scipy import special, stats
from surveys import PLANET, QUICK, ROOT, execute, run_steps, table, write_star

import kimapipe
from kimapipe.config.plugins import import_plugins
from kimapipe.model import signal
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.parameters import PriorChoice

TIMING = ROOT / "tests/plugins/timing.py"
DATES = 2457000 + 2000 * np.sort(np.random.default_rng(4).random(30))


def delays(orbit, parallax):
    """Seconds, by the true anomaly: z = r sin(omega + nu) sin i, which the plug-in does not use."""
    mean = orbit.mean_anomaly + 2 * np.pi * (DATES - 2457936.875) / orbit.period
    anomaly, e = signal.eccentric_anomaly(mean, orbit.eccentricity), orbit.eccentricity
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    au = orbit.a0 / parallax * (1 - e * np.cos(anomaly)) * np.sqrt(1 - orbit.cos_i**2)
    return au * np.sin(orbit.omega + true) * 149_597_870_700 / 299_792_458


def write_delays(path, orbit, error):
    values = np.random.default_rng(5).normal(3 + delays(orbit, 20.0), error)
    pd.DataFrame({"time_jd": DATES, "value": values, "error": error}).to_csv(path, index=False)
    return values


@pytest.mark.slow
def test_a_survey_fits_vets_and_draws_it(tmp_path):
    write_star(tmp_path / "data/loud.csv", orbits=[PLANET])
    write_delays(tmp_path / "loud.csv", PLANET, 1.0)
    star = twin.small_target()
    pd.DataFrame(vars(star.transits)).dropna(axis=1).to_csv(
        tmp_path / "data/faint.csv", index=False
    )
    values = write_delays(tmp_path / "faint.csv", twin.ORBIT, 3.0)
    write_star(tmp_path / "data/without.csv")
    (tmp_path / "sheet.csv").write_text("target_id,timing_file\nloud,loud.csv\nfaint,faint.csv\n")
    # Narrow enough for plain draws from them to give the evidence.
    priors = dict.fromkeys(["ra_offset", "dec_offset", "pmra", "pmdec"], "N(0, 0.02)")
    priors |= {"parallax": "N(20, 0.03)", "jitter": "U(0, 0.1)"}
    priors |= {"timing_offset": "N(3, 1)", "timing_jitter": "U(0, 2)"}
    of_orbit = {"period": "U(290, 330)", "eccentricity": "U(0, 0.6)", "a0": "MLU(0.01, 0.3)"}
    settings = {
        "inputs": "data",
        "targets": "sheet.csv",
        "plugins": [str(TIMING)],
        "variants": ["timed"],
        "custom_variants": {"timed": {"keplerians": 1, "timing": True}},
        "target_priors": {"faint": priors | of_orbit},
        "sampler": {"min_ess": 500},
        "limits": {"period_bins": 1, "percentile": 50},
        "followup": {"enabled": False},
        "batch_size": 1,
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    done = execute("kimapipe", "run", "--config=config.yaml", "--cores=2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results"

    of_orbit |= dict.fromkeys(["mean_anomaly", "omega", "node"], f"U(0, {2 * np.pi})")
    laws = priors | {f"{name}_1": text for name, text in (of_orbit | {"cos_i": "U(-1, 1)"}).items()}
    rng = np.random.default_rng(0)
    draws = {name: twin.law(text).rvs(600_000, rng) for name, text in laws.items()}
    column = {name: x[:, None] for name, x in draws.items()}
    orbit = signal.Orbit(*(column[f"{name}_1"] for name in signal.ELEMENTS))
    model = column["timing_offset"] + delays(orbit, column["parallax"])
    ln_like = stats.norm.logpdf(values, model, np.hypot(3.0, column["timing_jitter"])).sum(axis=1)
    ln_like += twin.ln_likelihood(star, kimapipe.Variant(keplerians=1), draws)
    expected = special.logsumexp(ln_like) - np.log(len(ln_like))
    error = np.sqrt(np.sum(special.softmax(ln_like) ** 2))
    fits = table(out, "evidence").set_index("target_id")
    assert error < 0.06
    assert fits.ln_z["faint"] == pytest.approx(
        expected, abs=3.5 * np.hypot(error, fits.ln_z_err["faint"])
    )
    assert set(fits.dataset) == {"transits+timing"}
    assert "name a timing_file" in fits.reason["without"]

    assert table(out, "detections").query("target_id == 'loud'").secure.tolist() == [True]
    found = table(out, "parameters").query("target_id == 'loud' and variant == 'timed'")
    found = found.set_index("parameter")
    for name, truth in {**PLANET._asdict(), "timing_offset": 3}.items():  # the node on a whole turn
        assert found.q50[name] == pytest.approx(truth, abs=2 * (found.q84 - found.q16)[name]), name
    assert found.unit["timing_jitter"] == "s"
    page = out / "report/targets/loud"
    assert (page / "timed-timing.png").stat().st_size > 5000
    assert "timed-timing.png" in (page / "index.html").read_text()


def test_the_manual_shows_this_kind_of_data():
    assert TIMING.read_text() in (ROOT / "docs/architecture.md").read_text()


@pytest.fixture
def star(tmp_path):
    import_plugins([TIMING])
    write_delays(tmp_path / "delays.csv", PLANET, 1.0)
    epochs = write_star(tmp_path / "star.csv", orbits=[PLANET])
    return kimapipe.read_target(epochs, data={"timing": tmp_path / "delays.csv"})


@pytest.mark.parametrize("integrate", [Integrate.NONE, Integrate.BROAD])
def test_the_kernel_has_the_likelihood_of_its_numpy_signal(star, integrate):
    variant, rng = kimapipe.Variant(keplerians=1, timing=True), np.random.default_rng(0)
    model = Model(variant.resolve(star, PriorChoice("survey", {"parallax": "U(5, 40)"})), integrate)
    drawn = model.orient(model.complete(rng.random((20, len(model.axes))), rng).values, rng)
    column = {name: x[:, None] for name, x in drawn.items()}
    orbit = signal.Orbit(*(column[f"{name}_1"] for name in signal.ELEMENTS))
    left = (
        star.data["timing"]["value"] - column["timing_offset"] - delays(orbit, column["parallax"])
    )
    expected = stats.norm.logpdf(left, 0, np.hypot(1, column["timing_jitter"])).sum(axis=1)
    expected += twin.ln_likelihood(star, kimapipe.Variant(keplerians=1), drawn)
    allowed = np.isfinite(drawn["_ln_likelihood"])
    assert allowed.sum() > 10
    np.testing.assert_allclose(drawn["_ln_likelihood"][allowed], expected[allowed], rtol=1e-5)


@pytest.mark.parametrize(
    ("signal_of", "message"),
    [
        (lambda east, north, away: np.hypot(east, north), "must be linear"),
        (lambda east, north, away: away, "set sees_line_of_sight"),
    ],
)
def test_a_signal_that_the_kernel_would_get_wrong_is_refused(star, signal_of, message):
    class Wrong(kimapipe.Dataset):
        name = "wrong"

        def orbit_signal(self, orbit, parallax):
            return signal_of(*orbit.position(self.time_jd))

    star = replace(star, data={"wrong": star.data["timing"]})
    with pytest.raises(kimapipe.FitError, match=message):
        kimapipe.fit_variant(star, kimapipe.Variant(keplerians=1, wrong=True), sampler=QUICK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_jd,value\n2457000,1\n", "no column error"),
        ("time_jd,value,error\n2457000,1,0\n", "line 2, column error: it must be positive"),
        ("time_jd,value,error\n57000,1,1\n", "no Julian date"),
        ("time_jd,value,error\n2457000,,1\n", "column value: it is not a number"),
        ("time_jd,value [km],error\n2457000,1,1\n", "km"),
    ],
)
def test_a_bad_file_fails_only_the_fits_that_need_it(tmp_path, text, message):
    (tmp_path / "delays.csv").write_text(text)
    (tmp_path / "sheet.csv").write_text("target_id,timing_file\nstar,delays.csv\n")
    run_steps(
        inputs=write_star(tmp_path / "star.csv"),
        out=tmp_path / "out",
        targets=tmp_path / "sheet.csv",
        plugins=TIMING,
        variants="single,timed",
        custom_variants={"timed": {"timing": True}},
    )
    single, timed = table(tmp_path / "out", "evidence").itertuples()
    assert (single.status, timed.status) == ("ok", "failed")
    assert "delays.csv" in timed.reason
    assert message in timed.reason
    assert table(tmp_path / "out", "warnings").kind.tolist() == ["unreadable_timing_file"]
