"""Where an orbit puts the star and its companion in the coming years."""

from datetime import UTC, datetime
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from kimapipe.companions.dates import iso_date, julian_date
from kimapipe.companions.magnitudes import Relation
from kimapipe.companions.prediction import Prediction, bands, best_dates, predict_orbit
from kimapipe.data import DAYS_PER_YEAR, Floats
from kimapipe.drawing.style import BLUE, GREY, RED, TIME, Plot, lay_out, year_of
from kimapipe.summary.result import FitResult

YEARS_AHEAD = 2
DATES_MARKED = 3
DRAWS = 200  # which place a 68% band to a tenth of its half-width
STEPS_PER_ORBIT, STEPS = 25, (150, 1500)  # the second pair bounds the number of dates


def prediction_plot(fit: FitResult, n: int, relation: Relation, name: str) -> Plot:
    """The plot of predictions for orbit `n` of a `fit` with draws, from today on.

    The title has the target's `name`. A twin follows the mass-magnitude `relation`.
    """
    days, period = YEARS_AHEAD * DAYS_PER_YEAR, np.nanmedian(fit.draws[f"period_{n}"])
    steps = int(np.clip(STEPS_PER_ORBIT * days / period, *STEPS))
    time_jd = julian_date(datetime.now(UTC).date()) + np.linspace(0, days, steps)
    draws = {key: column[:DRAWS] for key, column in fit.draws.items()}
    orbit = predict_orbit(draws, n, time_jd, relation)
    marked = best_dates(orbit, time_jd, DATES_MARKED)
    caption = f"Medians and 68% intervals from {fit.variant}."
    if not orbit.rv_sign_known:
        caption += " Astrometry leaves the velocity's sign open, so the dashed curve fits as well."
    if len(marked):
        caption += (
            " Red lines mark where the velocity is furthest from that of the centre of mass, so "
            "that one spectrum would best tell a planet from a twin by its double lines: "
            f"{', '.join(iso_date(jd)[:10] for jd in marked)}. Whether the star can be observed "
            "then is not considered."
        )
    draw = partial(draw_prediction, orbit=orbit, time_jd=time_jd, marked=marked)
    return Plot(f"prediction{n}", f"{name}: orbit {n} in the coming two years", caption, draw)


def draw_prediction(figure: Figure, orbit: Prediction, time_jd: Floats, marked: Floats) -> None:
    """Draw each known quantity of an `orbit` at the dates `time_jd`, with some dates `marked`."""
    known = {
        label: band
        for label, values in (
            ("Star's RV\n(m/s)", orbit.rv_ms),
            ("Line splitting\nof a twin (km/s)", orbit.twin_splitting_kms),
            ("Separation\n(mas)", orbit.separation_mas),
            ("Position angle\n(deg)", orbit.position_angle_deg),
        )
        if np.isfinite(band := bands(values)).any()
    }
    lay_out(figure, 0.9 + 1.15 * len(known), left=0.95, top=0.4)
    panels = figure.subplots(len(known), sharex=True, squeeze=False, gridspec_kw={"hspace": 0.1})
    years = year_of(time_jd)
    for axes, (label, band) in zip(panels[:, 0], known.items(), strict=True):
        if label.startswith("Position"):  # no line across the wrap from 360 to 0
            band[:, 1:][:, np.abs(np.diff(band[1])) > 180] = np.nan
        if label.startswith("Star") and not orbit.rv_sign_known:
            axes.plot(years, -band[1], color=GREY, ls="--", lw=0.8)
        axes.fill_between(years, band[0], band[2], color=BLUE, alpha=0.25, lw=0)
        axes.plot(years, band[1], color=BLUE, lw=1)
        for year in year_of(marked):
            axes.axvline(year, color=RED, lw=0.9)
        axes.set(ylabel=label, xmargin=0.01)
        axes.xaxis.set_visible(axes is panels[-1, 0])
    panels[-1, 0].set_xlabel(TIME)
