"""How a fit and a verdict read at a prompt and in a notebook."""

import html
from typing import NamedTuple

import pandas as pd

from kimapipe.model.parameters import of_orbit
from kimapipe.report.html import number, to_precision
from kimapipe.summary.elements import UNITS
from kimapipe.summary.result import FitResult
from kimapipe.survey.known_planets import planet_rows
from kimapipe.verdict.detections import Interval, standing
from kimapipe.verdict.rows import Row
from kimapipe.verdict.system import System

# The parameters in whose place a fit shows its elements in degrees and Julian dates.
_REPLACED = ("mean_anomaly", "omega", "node", "cos_i")


class Display(NamedTuple):
    """Some lines, and a table of text below them."""

    lines: list[str]
    table: pd.DataFrame

    def as_text(self) -> str:
        """The display as text, for a prompt."""
        return "\n".join([*self.lines, *[self.table.to_string()] * (not self.table.empty)])

    def as_html(self) -> str:
        """The display as HTML, for a notebook. Names stay text."""
        lines = "<br>".join(map(html.escape, self.lines))
        return f"<p>{lines}</p>" + self.table.to_html() * (not self.table.empty)


def _with_errors(q16: float, q50: float, q84: float) -> str:
    """A median `q50`, and its distances to `q84` and `q16`."""
    if not q84 > q16:
        return number(q50, ".6g")
    median, above, below = (to_precision(x, q16, q84) for x in (q50, q84 - q50, q50 - q16))
    return f"{median} +{above} -{below}"


def of_fit(fit: FitResult) -> Display:
    """The evidence and the parameters of a `fit`, with its elements as papers give them."""
    outcome = f"ln Z = {fit.ln_z:.2f} ± {fit.ln_z_err:.2f}, {fit.ess:.0f} effective samples"
    if fit.status != "ok":
        outcome = f"{fit.status}, {fit.reason}"
    lines = [f"{fit.variant} of {fit.target_id}: {outcome}"]
    lines += [f"Flags: {', '.join(fit.flags)}"] * bool(fit.flags)
    rows = {
        of_orbit(row.parameter, row.component): (_with_errors(row.q16, row.q50, row.q84), row.unit)
        for row in fit.parameters
        if not (fit.elements and row.component and row.parameter in _REPLACED)
    }
    for each in fit.elements:
        cells = _with_errors(each.q16, each.q50, each.q84), UNITS[each.name]
        rows.setdefault(of_orbit(each.name, each.component), cells)
    return Display(lines, pd.DataFrame(rows.values(), list(rows), ["median and 68%", "unit"]))


def _of_planet(row: Row) -> str:
    """The line of a known planet with this `row`."""
    if row["status"] == "measured":
        mass, tilt = (
            _with_errors(*(row[f"{name}_{q}"] for q in Interval._fields))
            for name in ("mass_mjup", "inclination_deg")
        )
        result = f"m = {mass} Jupiter masses, i = {tilt} deg; ln BF {row['ln_bf']:.1f}"
    elif row["status"] == "limit":
        result = f"m < {number(row['mass_limit_mjup'], '.3g')} Jupiter masses"
    else:
        result = row["reason"]
    return f"Known planet {row['pl_name']}: {result}"


def of_verdict(system: System) -> Display:
    """The verdict on a `system`, its star, its orbits and their evidences."""
    target_id, found, star = system.target.target_id, system.assessment, system.star
    comparison = found.comparison
    lines = [f"{target_id}: {comparison.verdict or 'no verdict'}" + ", secure" * found.secure]
    if star.mass and star.mass_source == "photometry":
        lines.append(f"Star: {star.mass:.3g} ± {star.mass_err:.2g} solar masses, from photometry")
    lines += [f"Star's mass: {star.mass_reason}"] * bool(star.mass_reason)
    for each, odds in zip(found.detections, system.probabilities, strict=True):
        sizes = (
            f"{label} = {_with_errors(*value)} {unit}"
            for label, value, unit in (
                ("P", each.period, "d"),
                ("K", each.semi_amplitude, "m/s"),
                ("a0", each.a0, "mas"),
                ("m sin i", each.minimum_mass_mjup, "Jupiter masses"),
                ("m", each.mass_mjup, "Jupiter masses"),
                ("a", each.elements["semi_major_axis_au"], "au"),
                ("i", each.elements["inclination_deg"], "deg"),
            )
            if value.q50 > 0
        )
        source = f" of {each.variant}" * (each.variant != found.detections[0].variant)
        line = f"Orbit {each.component}{source}: {', '.join(sizes)}"
        line += f"; known as {each.known_as}" * bool(each.known_as)
        line += f"; p_planet {odds.p_planet:.3f}" * (odds.p_planet >= 0)
        line += f" ({', '.join(odds.p_caveats)})" * (odds.p_planet >= 0 and bool(odds.p_caveats))
        line += f"; {standing(each.doubts)}" if each.doubts else "; passed every test"
        lines.append(line + f"; flags: {', '.join(sorted(each.flags))}" * bool(each.flags))
    lines += map(_of_planet, planet_rows(system.target, found.claims))
    lines += [f"Flags: {', '.join(sorted(comparison.troubles.flags))}"] * bool(
        comparison.troubles.flags
    )
    lines += filter(None, [comparison.troubles.reason])
    rows = []
    for name, fit in found.fits.items():
        null = found.fits.get(found.nulls.get(name) or "")
        factor = number(fit.ln_z - null.ln_z if null else None, ".1f")
        rows.append((number(fit.ln_z, ".2f"), factor, null.variant if null else "", fit.reason))
    table = pd.DataFrame(rows, list(found.fits), ["ln Z", "ln BF", "against", "reason"])
    return Display(lines, table if table.reason.any() else table.drop(columns="reason"))
