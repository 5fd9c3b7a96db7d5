"""The dates for which users ask for predictions."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats
from kimapipe.errors import InputError

_J2000, _J2000_JD = datetime(2000, 1, 1, 12, tzinfo=UTC), 2451545.0
_YEARS = (1700, 2400)  # a number outside these is no date that anyone means
MAX_DATES = 100_000  # in one call: every hour for ten years, and a table of about 50 MB


def _of_year(year: float) -> float:
    """The Julian date of a Julian `year`."""
    return REFERENCE_JD + (year - REFERENCE_YEAR) * DAYS_PER_YEAR


def julian_date(date: object) -> float:
    """The Julian date of a `date`: ISO (UTC), a Julian date or year, or astropy's `Time`."""
    text = str(getattr(date, "jd", date)).strip()
    with suppress(ValueError):
        number = float(text.removeprefix("JD").removeprefix("J"))
        if _YEARS[0] < number < _YEARS[1]:
            return _of_year(number)
        if _of_year(_YEARS[0]) < number < _of_year(_YEARS[1]):
            return number
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if _YEARS[0] < moment.year < _YEARS[1]:
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - _J2000
            return _J2000_JD + since / timedelta(days=1)
    raise InputError(
        f"{text[:40]!r} is not a date; write it as 2027-03-14, 2027-03-14T05:30, a whole Julian "
        "date such as 2461478.5 (not an MJD), or a year such as 2027.2"
    )


def julian_dates(dates: object) -> Floats:
    """The Julian dates, shape (dates,), of one or several `dates`, or of a text with commas."""
    dates = getattr(dates, "jd", dates)  # astropy's `Time` prints in any of many formats
    if isinstance(dates, np.ndarray):
        dates = dates.ravel()
    if isinstance(dates, str):
        dates = [each for each in dates.split(",") if each.strip()]
    given = list(islice(dates, MAX_DATES + 1)) if isinstance(dates, Iterable) else [dates]
    if not given:
        raise InputError("give at least one date")
    if len(given) > MAX_DATES:
        raise InputError(f"there are over {MAX_DATES:,} dates; ask for them in parts")
    return np.array([*map(julian_date, given)])


def iso_date(time_jd: float) -> str:
    """The Julian date `time_jd` to the minute, as in 2027-03-14T05:30."""
    minutes = round((time_jd - _J2000_JD) * 1440)
    return (_J2000 + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M")
