"""What else could explain the signal of an orbit in the epochs, and how common it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.gaia import templates
from kimapipe.datasets.gaia.lens import Lens
from kimapipe.datasets.gaia.noise import JITTER
from kimapipe.datasets.gaia.pull import Pull
from kimapipe.datasets.gaia.second_source import Neighbour, Pair
from kimapipe.model.components.base import Component, Point
from kimapipe.model.dataset import Rival, Unexplained
from kimapipe.model.kind import Test
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import Parameter, PriorChoice
from kimapipe.model.priors import Prior
from kimapipe.model.specification import Specification

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

TEMPLATE_WIDTH = 10  # of the scatter: the size that a template may take while they are ranked

# docs/vetting.md gives the reason for each of the odds.
TESTS = {
    "pair": Test("ln BF against a second source at a fixed offset", 0.3, is_static=True),
    "neighbour": Test("ln BF against a second source at rest on the sky", 0.1, is_static=True),
    "scan_angle": Test(
        "ln BF against any signal that is no motion on the sky", 0.3, is_static=True
    ),
    "drift": Test("ln BF against a random walk on the sky", 0.02, excused_by="acceleration"),
    "variable_pair": Test(
        "ln BF against light that slides along a line", 0.02, excused_by="acceleration"
    ),
    "jump": Test("ln BF against a step between two visits", 0.1),
    "lensing": Test("ln BF against microlensing", 0.02, excused_by="acceleration"),
    "residuals": Test("the noise shared within visits that is left, in errors of a transit"),
    "double_detections": Test("the share of the transits that were detected twice"),
    "multipeak": Test("the share of the transits with a second peak"),
    "blended": Test("the share of the transits that were blended"),
}
# The rivals, by test: physical models, or a function that gives families of templates. The models
# or the families of one test are equally likely beforehand.
RIVALS: dict[str, Sequence[Component] | Callable[[AlongScan], list[templates.Family]]] = {
    "pair": [Pair()],
    "neighbour": [Neighbour(fixed_track=True)],
    "scan_angle": templates.not_on_sky,
    "acceleration": [Pull()],
    "drift": templates.drift,
    "variable_pair": templates.sliding_light,
    "jump": templates.jump,
    "lensing": [Lens(has_parallax=False), Lens()],
}


@dataclass(frozen=True)
class Series(Component):
    """A sum of `terms` whose coefficients are Gaussians, all of one unknown width in mas."""

    test: str  # of which it is the rival
    terms: Floats = field(compare=False, repr=False)  # shape (terms, rows)

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        return choice.priors(JITTER._replace(name="_series_width"))

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        layout.add_series("_series_width", datasets[0], self.terms)

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        terms = enumerate(self.terms)
        return np.sum([point[f"_series_width_{i}"] * term for i, term in terms], axis=0)


def rivals_of(
    scans: AlongScan, null: Specification, unexplained: Unexplained
) -> dict[str, list[Rival]]:
    """The rivals that a `null` lacks, fitted to what it leaves `unexplained` of the `scans`."""
    present, found = {type(part) for part in null.components}, {}
    for test, models in RIVALS.items():
        if callable(models):
            best = (_best_template(scans, family, unexplained) for family in models(scans))
            own = [Rival([Series(test, terms)], ln_prior) for terms, ln_prior in best]
        else:
            own = [Rival([model]) for model in models if type(model) not in present]
        if own:
            found[test] = [x._replace(ln_prior=x.ln_prior - math.log(len(own))) for x in own]
    return found


def _best_template(
    scans: AlongScan, family: templates.Family, unexplained: Unexplained
) -> tuple[Floats, float]:
    """The template of a `family` that best fits what is `unexplained` in the `scans`.

    Also returns the log of the family's evidence over that template's, if all are equally likely
    beforehand.
    """
    if len(family.patterns) == len(family.profiles) == 1:
        return family.template(0), 0.0
    width = TEMPLATE_WIDTH * float(np.median(unexplained.errors))
    gains, _ = family.best_fits(scans, *unexplained, width)
    ln_share = math.log(np.mean(np.exp((gains - gains.max()) / 2)))
    return family.template(int(gains.argmax())), ln_share
