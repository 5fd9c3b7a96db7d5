"""The likelihood and the priors written again in NumPy and SciPy, and small targets to try."""

from functools import partial

import numpy as np
from scipy import special, stats

from kimapipe.data import REFERENCE_JD, Target
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.gaia.table import NO_TRANSITS, Astrometry
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.model import signal
from kimapipe.model.signal import ELEMENTS, HARMONICS

RV_TREND = ("rv_slope", "rv_quadratic", "rv_cubic")
ORBIT = signal.Orbit(310.0, 0.3, 1.0, 0.12, 2.0, 0.7, 0.5)


def small_target(
    transits=20, sigma=0.1, orbits=(ORBIT,), rv_sigma=60.0, seed=1, parallax=20.0, per_visit=1
):
    rng = np.random.default_rng(seed)
    time = np.sort(REFERENCE_JD + rng.uniform(-1000, 1000, transits))
    time = time[np.arange(transits) // per_visit * per_visit] + 0.1 * (
        np.arange(transits) % per_visit
    )
    psi, factor = rng.uniform(-np.pi, np.pi, transits), rng.uniform(-0.7, 0.7, transits)
    errors = sigma * rng.uniform(0.8, 1.2, transits)
    w = rng.normal(parallax * factor, errors)
    rv_time = np.sort(REFERENCE_JD + rng.uniform(0, 900, 7))
    rv = rng.normal(0, rv_sigma, 7)
    for orbit in orbits:
        w += signal.along_scan(signal.orbit_on_sky(orbit, time), psi)
        rv += signal.radial_velocity(orbit, parallax, rv_time)
    velocities = Velocities(rv_time, rv, np.full(7, rv_sigma), np.arange(7) % 2, ("A", "B"))
    astrometry = Astrometry(time, w, errors, psi, factor, np.ones(transits, dtype=int))
    return Target("small", astrometry, velocities=velocities)


def fit(target, variant, priors=None, name="test", **settings):
    result = fit_target(
        target, FitSettings(name=name, variant=variant, survey_priors=priors or {}, **settings)
    )
    assert result.status == "ok", result.reason
    return result


def quantiles(result, parameter, component=1):
    (row,) = (r for r in result.parameters if (r.parameter, r.component) == (parameter, component))
    return row


def _noise(residual, sigma, jitter, nu):
    scale = np.hypot(sigma, jitter)
    law = stats.norm(0, scale) if nu is None else stats.t(nu, 0, scale)
    return law.logpdf(residual).sum(axis=1)


def _shared_noise(residual, data, jitter, visit_jitter, nu):
    """With each visit's offset integrated out: by a dense covariance, or on a grid."""
    visit = np.cumsum(np.diff(data.time_jd, prepend=0) > 4)
    total = 0
    for rows in (visit == number for number in set(visit)):
        variance, left = data.sigma_mas[rows] ** 2 + jitter**2, residual[:, rows]
        if nu is None:
            covariance = variance[:, None] * np.eye(rows.sum()) + visit_jitter[:, None] ** 2
            chi2 = np.sum(left * np.linalg.solve(covariance, left[..., None])[..., 0], axis=1)
            total += -0.5 * (chi2 + np.linalg.slogdet(2 * np.pi * covariance)[1])
        else:
            nodes, weights = np.polynomial.hermite_e.hermegauss(15)
            ln = [_noise(left - x * visit_jitter, data.sigma_mas[rows], jitter, nu) for x in nodes]
            total += special.logsumexp(ln, axis=0, b=weights[:, None] / weights.sum())
    return total


def _pull(separation, flux_ratio):
    """The peak of the sum of two Gaussian images of sd 90 mas, by mean shift."""
    peak = np.zeros_like(separation * flux_ratio)
    for _ in range(300 if np.max(flux_ratio) > 0.05 else 12):
        other = flux_ratio * np.exp(-0.5 * ((separation - peak) / 90) ** 2)
        peak = separation * other / (other + np.exp(-0.5 * (peak / 90) ** 2))
    return np.where(np.abs(separation) / 90 <= 3 - flux_ratio, peak, 0)


def ln_likelihood(target, variant, samples):
    """Of each sample in a dict of columns."""
    v = {name: np.asarray(column)[:, None] for name, column in samples.items()}
    count = variant.keplerians + len(variant.known_objects)
    if not variant.transits:
        curves = sum(velocity_curve(target.velocities.time_jd, v, n + 1) for n in range(count))
        return _of_velocities(target.velocities, v, [], curves)
    orbits = [signal.Orbit(*(v[f"{name}_{n + 1}"] for name in ELEMENTS)) for n in range(count)]
    if variant.pma:
        total = _of_anomaly(target.anomaly, v, orbits)
    else:
        total = _of_transits(target.transits, variant, v, orbits)
    return total + (_of_velocities(target.velocities, v, orbits) if variant.rv else 0)


def window_motions(path, epoch, nodes=32):
    """The catalogue's three motions, (samples, 3, 2), of a `path` from dates to east and north."""
    x, weights = special.roots_legendre(nodes)
    mean, slope = {}, {}
    for (mission, axis), centre in np.ndenumerate(epoch):
        length = (3.36, 2.76)[mission]
        offsets = path(REFERENCE_JD + (centre - 2017.5 + x * length / 2) * 365.25)[axis]
        mean[mission, axis] = np.atleast_2d(offsets) @ weights / 2
        slope[mission, axis] = np.atleast_2d(offsets) @ (weights * x) * 3 / length
    between = [(mean[1, a] - mean[0, a]) / (epoch[1, a] - epoch[0, a]) for a in (0, 1)]
    motions = [[slope[0, 0], slope[0, 1]], between, [slope[1, 0], slope[1, 1]]]
    return np.moveaxis(motions, -1, 0)


def _of_anomaly(row, v, orbits):
    def path(time_jd):
        t = (time_jd - REFERENCE_JD) / 365.25
        motion = [v[f"pm{x}"] * t + v.get(f"accel_{x}", 0) * t**2 / 2 for x in ("ra", "dec")]
        return sum((np.array(signal.orbit_on_sky(o, time_jd)) for o in orbits), np.array(motion))

    left, total = row.motion - window_motions(path, row.epoch), 0
    for k, (sd, rho) in enumerate(zip(row.error, row.correlation, strict=True)):
        covariance = np.outer(sd, sd) * [[1, rho], [rho, 1]]
        total += stats.multivariate_normal.logpdf(left[:, k], cov=covariance)
    return total


def anomaly_target(orbits=(), error=1.0, rv_sigma=60.0, n_rvs=7, seed=2, star_mass=None):
    """A star at 20 mas without epochs. With an `error` of 1 its row is like the catalogue's."""
    rng = np.random.default_rng(seed)
    errors = error * np.array([[0.7, 0.6], [0.02, 0.03], [0.05, 0.04]])
    epoch = np.array([[1991.1, 1991.5], [2016.1, 2015.8]])
    motion = rng.normal([30, -50], errors)
    time = np.sort(rng.uniform(2451000, 2459000, n_rvs))
    rv = rng.normal(0, rv_sigma, n_rvs)
    for orbit in orbits:
        motion += window_motions(partial(signal.orbit_on_sky, orbit), epoch)[0]
        rv += signal.radial_velocity(orbit, 20.0, time)
    velocities = Velocities(time, rv, np.full(n_rvs, rv_sigma), np.arange(n_rvs) % 2, ("A", "B"))
    row = Anomaly(motion, errors, np.array([0.1, -0.5, 0.6]), epoch, np.array([20.0, 0.05]))
    return Target("hip", NO_TRANSITS, velocities=velocities, anomaly=row, star_mass=star_mass)


def catalogue_cells(hip_id, target):
    row, cells = target.anomaly, {"hip_id": hip_id}
    for k, name in enumerate(("hip", "hg", "gaia")):
        cells[f"pmra_pmdec_{name}"] = row.correlation[k]
        for a, axis in enumerate(("ra", "dec")):
            cells[f"pm{axis}_{name}"] = row.motion[k, a]
            cells[f"pm{axis}_{name}_error"] = row.error[k, a]
            if name != "hg":
                cells[f"epoch_{axis}_{name}"] = row.epoch[k // 2, a]
    cells |= dict(zip(("gaia_ra", "gaia_dec"), row.position, strict=True))
    cells |= dict(zip(("nonlinear_dpmra", "nonlinear_dpmdec"), row.nonlinear, strict=True))
    return cells | {"parallax_gaia": row.parallax[0], "parallax_gaia_error": row.parallax[1]}


def _of_transits(data, variant, v, orbits):
    years = (data.time_jd - REFERENCE_JD) / 365.25
    east = v["ra_offset"] + v["pmra"] * years
    east = east + v.get("accel_ra", 0) * years**2 / 2 + v.get("jerk_ra", 0) * years**3 / 6
    north = v["dec_offset"] + v["pmdec"] * years
    north = north + v.get("accel_dec", 0) * years**2 / 2 + v.get("jerk_dec", 0) * years**3 / 6
    w = signal.along_scan((east, north), data.psi_rad) + v["parallax"] * data.parallax_factor
    if "neighbour" in variant.components:
        place = signal.along_scan(
            (v["neighbour_ra_offset"], v["neighbour_dec_offset"]), data.psi_rad
        )
        w += _pull(place - w, v["neighbour_flux_ratio"])
    if "pair" in variant.components:
        separation = v["pair_separation"] * np.cos(data.psi_rad - v["pair_angle"])
        w += _pull(separation, v["pair_flux_ratio"])
    for k in HARMONICS[: variant.harmonics]:
        w += v[f"scan{k}_amplitude"] * np.cos(k * (data.psi_rad - v[f"scan{k}_phase"]))
    for orbit in orbits:
        w += signal.along_scan(signal.orbit_on_sky(orbit, data.time_jd), data.psi_rad)
    total = _noise(data.w_mas - w, data.sigma_mas, v["jitter"], v.get("nu"))
    if variant.visit_noise:
        total = _shared_noise(data.w_mas - w, data, v["jitter"], v["visit_jitter"], v.get("nu"))
    return total


def velocity_curve(time_jd, v, n):
    """K (cos(true anomaly + omega) + e cos omega), of orbit `n` among the values `v`."""
    e, omega = v[f"eccentricity_{n}"], v[f"omega_{n}"]
    mean = v[f"mean_anomaly_{n}"] + 2 * np.pi * (time_jd - REFERENCE_JD) / v[f"period_{n}"]
    mean, anomaly = mean % (2 * np.pi), np.pi
    for _ in range(25):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    return v[f"semi_amplitude_{n}"] * (np.cos(true + omega) + e * np.cos(omega))


def _of_velocities(rvs, v, orbits, curves=0):
    names = [rvs.instruments[i] for i in rvs.instrument]
    rv = curves + np.hstack([v[f"rv_zero_point.{name}"] for name in names])
    days = rvs.time_jd - (rvs.time_jd[0] + rvs.time_jd[-1]) / 2
    rv = rv + sum(v.get(name, 0) * days**power for power, name in enumerate(RV_TREND, 1))
    for n, orbit in enumerate(orbits, 1):
        own = orbit._replace(a0=orbit.a0 / v.get(f"photocentre_ratio_{n}", 1))
        rv = rv + signal.radial_velocity(own, v["parallax"], rvs.time_jd)
    jitter = np.hstack([v[f"rv_jitter.{name}"] for name in names])
    return _noise(rvs.rv_ms - rv, rvs.sigma_ms, jitter, v.get("rv_nu"))


def law(text):
    """SciPy's distribution for a prior written with a short family name."""
    family, numbers = text.rstrip(")").split("(")
    a, b, *bounds = map(float, numbers.split(","))
    if family == "TruncatedGaussian":
        return stats.truncnorm((bounds[0] - a) / b, (bounds[1] - a) / b, a, b)
    return {
        "U": lambda: stats.uniform(a, b - a),
        "N": lambda: stats.norm(a, b),
        "LU": lambda: stats.loguniform(a, b),
        "MLU": lambda: stats.loguniform(a, a + b, loc=-a),
    }[family]()


def brute_force(target, variant, priors, count=100_000):
    """ln Z and its error as the mean likelihood over the prior; `priors` are by sample column."""
    rng = np.random.default_rng(5)
    samples = {name: law(text).rvs(count, rng) for name, text in priors.items()}
    ln_like = ln_likelihood(target, variant, samples)
    weights = special.softmax(ln_like)
    return special.logsumexp(ln_like) - np.log(count), np.sqrt(np.sum(weights**2))
