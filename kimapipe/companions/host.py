"""A star's place in the colour-magnitude diagram, and its mass if it is a dwarf."""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.companions.colours import Ridge, magnitude_at, width_at
from kimapipe.companions.magnitudes import Relation, mass_at
from kimapipe.companions.settings import Assumptions
from kimapipe.data import Target
from kimapipe.summary.tuning import PARALLAX_SIGNIFICANCE

# A dwarf lies within this height (mag) of the ridge, which is that of three equal stars, and this
# many widths more. Beyond the last number of widths alone, its mass comes with a caution.
DWARF_HEIGHT, DWARF_WIDTHS, USUAL_WIDTHS = 1.2, 2.5, 2.5
BRIGHTEST_WITHOUT_COLOUR = 3.5  # absolute G; a brighter star is as likely to be evolved as not
# The relative error of a mass from the absolute G alone, at two masses (solar). Age and
# metallicity move a Sun-like star's brightness far more than a K or M dwarf's.
MASS_SCATTER = ((0.7, 1.0), (0.05, 0.10))
NU_EFF_COLOUR_ERROR = 0.06  # mag, of a colour that comes from the effective wavenumber
REDDEST_NU_EFF = 1.24  # 1/µm; Gaia's calibration gives this to any redder star too
EXTINCTION_PER_REDDENING = 1.9  # A_G / E(BP - RP), for a Sun-like star
# Dust that the sheet does not give enters the errors, at the mean of the Galactic plane (mag/pc)
# beyond the Local Bubble (pc). Above the last number (mag) the mass comes with a caution.
USUAL_EXTINCTION, BUBBLE_RADIUS, NOTABLE_EXTINCTION = 0.7e-3, 70, 0.3


class HostStar(NamedTuple):
    """What is known of a star itself. Magnitudes are free of known dust, and NaN is unknown."""

    mass: float | None = None  # solar
    mass_err: float | None = None
    mass_source: str | None = None  # `sheet`, `known_planets` or `photometry`
    mass_reason: str = ""  # why it has no mass, or why to doubt the one from photometry
    abs_g: float = math.nan
    colour: float = math.nan  # BP - RP
    height: float = math.nan  # above the ridge of the main sequence, mag
    width: float = math.nan  # the core's half-width at that colour, with the errors of measurement

    @property
    def is_off_main_sequence(self) -> bool:
        """Whether the star is too far from the ridge for a dwarf, or for a few of them."""
        return abs(self.height) > DWARF_HEIGHT + DWARF_WIDTHS * self.width


def colour_of(nu_eff: float) -> float:
    """BP - RP at an effective wavenumber `nu_eff` (1/µm), after Lindegren et al. (2021)."""
    return math.tan((1.76 - nu_eff) * math.pi / 1.61) / 0.531


def host_star(target: Target, parallax: float, error: float, assumed: Assumptions) -> HostStar:
    """The star of a `target` with this `parallax` and `error` (mas), on the `assumed` relations.

    A mass that the target has is kept.
    """
    if target.g_mag is None:
        star = HostStar(mass_reason="neither the sheet nor the epochs give a mass or a G magnitude")
    elif not parallax > PARALLAX_SIGNIFICANCE * error:
        star = HostStar(mass_reason="no fit gives a significantly positive parallax")
    else:
        star = _from_photometry(target, parallax, error, assumed)
    if target.star_mass is None:
        return star
    return star._replace(
        mass=target.star_mass,
        mass_err=target.star_mass_err,
        mass_source=target.star_mass_source,
        mass_reason="",
    )


def _from_photometry(
    target: Target, parallax: float, error: float, assumed: Assumptions
) -> HostStar:
    """The star as its light shows it; the arguments are those of `host_star`."""
    assert target.g_mag is not None
    extinction, reddening, unknown_dust = _dust(target, 1000 / parallax)
    abs_g = target.g_mag - extinction + 5 * math.log10(parallax / 100)
    abs_g_error = 5 / math.log(10) * error / parallax
    colour, colour_error = _colour(target)
    star = _placed(abs_g, abs_g_error, colour - reddening, colour_error, assumed.ridge)
    if reason := _why_no_dwarf(star, assumed.relation):
        return star._replace(mass_reason=reason)

    # Some of a star's height is age, metallicity or a companion's light, and not mass: allow half.
    spread = math.hypot(abs_g_error, unknown_dust, np.nan_to_num(star.height) / 2)
    heavier, mass, lighter = mass_at(assumed.relation, abs_g + spread * np.arange(-1, 2)).tolist()
    scatter = mass * float(np.interp(mass, *MASS_SCATTER))
    cautions = {
        "it has no colour, and is taken to be a dwarf": math.isnan(star.colour),
        f"it is {_offset(star)}, so it may be a binary, young or evolved": (
            star.height > USUAL_WIDTHS * star.width
        ),
        f"it is {_offset(star)}, so it may be poor in metals": (
            star.height < -USUAL_WIDTHS * star.width
        ),
        "dust may dim it, and the sheet gives no extinction": unknown_dust > NOTABLE_EXTINCTION,
    }
    return star._replace(
        mass=mass,
        mass_err=math.hypot(scatter, (heavier - lighter) / 2),
        mass_source="photometry",
        mass_reason="; ".join(caution for caution, holds in cautions.items() if holds),
    )


def _dust(target: Target, distance: float) -> tuple[float, float, float]:
    """A `target`'s A_G and E(BP - RP), and the A_G that it may have unknown at a `distance`, pc."""
    extinction, reddening = target.g_extinction, target.reddening
    if extinction is None:
        if reddening is None:
            return 0, 0, USUAL_EXTINCTION * max(distance - BUBBLE_RADIUS, 0)
        extinction = reddening * EXTINCTION_PER_REDDENING
    return extinction, extinction / EXTINCTION_PER_REDDENING if reddening is None else reddening, 0


def _colour(target: Target) -> tuple[float, float]:
    """A `target`'s observed BP - RP, or NaN, and its error."""
    if target.bp_rp is not None:
        return target.bp_rp, 0
    if target.nu_eff is None or math.isclose(target.nu_eff, REDDEST_NU_EFF, abs_tol=1e-6):
        return math.nan, 0
    return colour_of(target.nu_eff), NU_EFF_COLOUR_ERROR


def _placed(
    abs_g: float, abs_g_error: float, colour: float, colour_error: float, ridge: Ridge
) -> HostStar:
    """A star of this `abs_g` and `colour`, each with its error, beside a `ridge`."""
    bluer, own, redder = magnitude_at(ridge, colour + colour_error * np.arange(-1, 2)).tolist()
    width = math.hypot(width_at(ridge, colour), abs_g_error, (redder - bluer) / 2)
    return HostStar(abs_g=abs_g, colour=colour, height=own - abs_g, width=width)


def _offset(star: HostStar) -> str:
    """Where a `star` lies, in words."""
    return f"{abs(star.height):.1f} mag {'above' if star.height > 0 else 'below'} the main sequence"


def _why_no_dwarf(star: HostStar, relation: Relation) -> str:
    """Why a mass-magnitude `relation` does not hold for a `star`; empty if it does."""
    if star.is_off_main_sequence:
        kind = "a giant or a young star" if star.height > 0 else "a white dwarf or a subdwarf"
        return f"it is {_offset(star)}, like {kind}"
    if math.isnan(star.colour) and star.abs_g < BRIGHTEST_WITHOUT_COLOUR:
        return f"it has no colour, and at an absolute G of {star.abs_g:.1f} it may be a giant"
    if not relation[-1][1] <= star.abs_g <= relation[0][1]:
        return f"its absolute G of {star.abs_g:.1f} is beyond the mass-magnitude relation"
    return ""
