"""The blind search: locate the posterior's modes, adding one nonlinear component at a time.

It works on the search model, in which every linear coefficient is integrated out. It only shapes
the guide, so a mode that it places badly costs time, not accuracy. A narrow mode that it misses
altogether is unlikely to be found later, and the evidence is then too low.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kimapipe.data import Values
from kimapipe.model.components.base import Component, Point
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.specification import Specification
from kimapipe.sample._mixture import Space
from kimapipe.sample.engine import Goal
from kimapipe.sample.modes import (
    Mode,
    distinct,
    most_calls_to_settle,
    settle,
    whole_prior,
)
from kimapipe.sample.tuning import NEGLIGIBLE
from kimapipe.search.probe import ComponentProbe, OutOfCallsError
from kimapipe.search.transfer import most_calls_to_transfer, transfer
from kimapipe.search.tuning import (
    BASE_LN_Z,
    BASES,
    FAR_BETTER,
    MODES_TRANSFERRED,
    PART_GAIN,
    PART_SLACK,
    REPLACEMENTS,
    RETRIES,
    SAME_FIT,
)

Starts = Mapping[Component, Point]  # for an orbit, a point where it and the noise fit well


def space_of(model: Model) -> Space:
    """The unit cube of a `model`."""
    parts = model.parts(model.spec.nonlinear)
    return Space(model.periodic, model.relabellings, parts, model.plain_jitters)


def _extend(mode: Mode, space: Space) -> Mode:
    """A `mode` of a model with one component fewer, with the prior on the new axes of `space`."""
    mean, covariance, _ = whole_prior(space)
    old = len(mode.mean)
    mean[:old], covariance[:old, :old] = mode.mean, mode.covariance
    return Mode(mean, covariance)


def _neighbours(probe: ComponentProbe) -> list[Mode]:
    """The starts at the modes that are suspected near a `probe`; none if the budget ran out."""
    try:
        return probe.neighbours()
    except OutOfCallsError:
        return []


class _Step(NamedTuple):
    """What was found with the first few nonlinear components."""

    model: Model
    space: Space
    modes: list[Mode]  # the best first
    rival_peaks: list[Mode]  # the last component's best peaks, annealed ...
    lesser_peaks: list[Mode]  # ... and guesses at its next few
    ln_zs: list[float]  # of every annealing so far

    def unlike(self, modes: list[Mode]) -> list[Mode]:
        """The `modes`, less those that leave the same residuals as an earlier one."""
        if len(modes) < 2:
            return modes
        centres = np.array([mode.mean for mode in modes])
        left = self.model.likelihood.residuals(self.space.wrapped(centres))
        chi2 = np.sum((left[:, None] - left) ** 2, axis=2)
        return [mode for i, mode in enumerate(modes) if not (chi2[i, :i] < SAME_FIT).any()]


class Search:
    """Modes of one target's models, remembered so that n + 1 components build on n."""

    def __init__(
        self,
        spec: Specification,
        goal: Goal,
        rng: np.random.Generator,
        starts: Starts | None = None,
    ) -> None:
        """Prepare to search `spec` before the deadline of a `goal`, with numbers from `rng`.

        An orbit among the `starts` is looked for only there.
        """
        self._starts = starts or {}
        self._spec, self._goal, self._rng = spec, goal, rng
        self._steps: list[_Step] = []
        self._last_call = 0
        self.cut_short = False  # whether the budget of calls left anything untried

    @property
    def models(self) -> list[Model]:
        """The search models so far."""
        return [step.model for step in self._steps]

    @property
    def calls(self) -> int:
        """The likelihood calls of the search models."""
        return sum(model.likelihood.calls for model in self.models)

    def modes(self, model: Model, space: Space, most_calls: int) -> list[Mode]:
        """The modes of a `model` in its `space`, the best first, for at most `most_calls` more."""
        spent = model.likelihood.calls
        step = self._step_of(model.spec, most_calls, model if model.as_in_search else None)
        if step.model.axes == model.axes:
            return step.modes
        moved: list[Mode] = []

        def can_spend(calls: int) -> bool:
            return self._can_spend(model.likelihood.calls - spent + calls)

        def transfer_if_ahead(mode: Mode, lead: float) -> None:
            ahead = mode.ln_z > max((found.ln_z for found in moved), default=-np.inf) + lead
            if ahead and can_spend(most_calls_to_transfer(model, space)):
                moved.extend(transfer(mode, step.model, model, space, self._rng))

        for mode in step.modes[:MODES_TRANSFERRED]:
            transfer_if_ahead(mode, -FAR_BETTER)
        # Annealing can slide off a mode, so one that came out far worse gets more tries.
        for mode in step.modes[MODES_TRANSFERRED:] + step.modes[:1] * RETRIES:
            transfer_if_ahead(mode, FAR_BETTER)
        for part in model.spec.nonlinear:
            if part not in self._starts and (best := distinct(space, moved)[:1]):
                probe = ComponentProbe(model, space, best[0], part, self._rng, can_spend, True)
                guesses = _neighbours(probe)
                if can_spend(len(guesses) * most_calls_to_settle(space)):
                    moved += settle(model.likelihood, space, guesses, self._rng)
        return distinct(space, moved)

    def estimate(self, most_calls: int, spec: Specification | None = None) -> tuple[float, Values]:
        """The search model's rough ln Z and its best mode's values, shape (1,), for `most_calls`.

        With `spec`, the model has only that one's orbits. There are no values if it found nothing.
        """
        model, space, modes, *_ = self._step_of(spec or self._spec, most_calls)
        if not modes:
            return -np.inf, {}
        unit = space.wrapped(modes[0].mean)
        values = model.orient(model.complete(unit[None], None).values, self._rng)
        return float(np.logaddexp.reduce([mode.ln_z for mode in modes])), values

    def _step_of(self, spec: Specification, most_calls: int, built: Model | None = None) -> _Step:
        """The step with the nonlinear components of `spec`, for at most `most_calls` more.

        Its model need not be made again if it is already `built`.
        """
        self._last_call = self.calls + most_calls
        while (count := len(self._steps)) <= len(spec.nonlinear):
            if built and count == len(spec.nonlinear):
                self._add_step(built)
            else:
                self._add_step(
                    Model(self._spec.without(self._spec.nonlinear[count:]), Integrate.ALL)
                )
        return self._steps[len(spec.nonlinear)]

    def outdoes(self, spec: Specification, ln_z: float) -> bool:
        """Whether the search model of `spec` has a mode far better than the true model's `ln_z`."""
        steps = self._steps[len(spec.nonlinear) :]
        return bool(steps and steps[0].modes) and steps[0].modes[0].ln_z > ln_z + FAR_BETTER

    def _can_spend(self, calls: int) -> bool:
        """Whether the budget has this many `calls` left. Raises if the time is up."""
        self._goal.check_time()
        affordable = self.calls + calls <= self._last_call
        self.cut_short |= not affordable
        return affordable

    def _settle(self, step: _Step, guesses: list[Mode]) -> list[Mode]:
        """The modes of a `step`'s model that the `guesses` lead to."""
        modes = []
        for guess in guesses:
            if self._can_spend(most_calls_to_settle(step.space)):
                floor = max(step.ln_zs, default=-np.inf) - NEGLIGIBLE
                modes += settle(step.model.likelihood, step.space, [guess], self._rng, floor)
                step.ln_zs.append(modes[-1].ln_z)
        return modes

    def _probe(self, step: _Step, base: Mode, part: Component) -> ComponentProbe:
        """The probe of one `part` of a `step`'s model about a `base`."""
        return ComponentProbe(step.model, step.space, base, part, self._rng, self._can_spend)

    def _peaks(self, probe: ComponentProbe) -> tuple[list[Mode], list[Mode]]:
        """The starts at a `probe`'s best peaks and at its next few; none if the budget ran out."""
        try:
            return probe.peaks(self._starts.get(probe.part))
        except OutOfCallsError:
            return [], []

    def _add_step(self, model: Model) -> None:
        """Locate the last nonlinear component of a search `model`, the others being known."""
        parts = model.spec.nonlinear
        step = _Step(model, space_of(model), [], [], [], [])
        self._steps.append(step)
        if not parts:
            step.modes.extend(distinct(step.space, self._settle(step, [whole_prior(step.space)])))
            return
        below, modes = self._steps[-2], []
        without = below.modes[0].ln_z if below.modes else -np.inf
        promising = [x for x in below.modes if x.ln_z > below.modes[0].ln_z - BASE_LN_Z]
        bases = below.unlike(promising[:BASES])
        for base in bases:
            probe = self._probe(step, _extend(base, step.space), parts[-1])
            rivals, lesser = self._peaks(probe)
            modes += self._settle(step, rivals)
            # The mode in which the component has no signal at all.
            is_weak = max(step.ln_zs, default=-np.inf) <= without + NEGLIGIBLE
            if is_weak and parts[-1] not in self._starts:
                modes += self._settle(step, [probe.anywhere()])
            if not step.rival_peaks:
                step.rival_peaks.extend(modes[: len(rivals)])
                step.lesser_peaks.extend(lesser)
        # Two signals can add up at an alias that beats each of them alone, so the lesser peaks
        # of one component fewer are built on too.
        peaks = below.rival_peaks + self._settle(below, below.lesser_peaks)
        peaks = [peak for peak in peaks if self._could_be_a_part(peak, len(parts) - 1)]
        for base in below.unlike(bases + peaks)[len(bases) :]:
            modes += self._replace(step, _extend(base, step.space), parts[-1])
        # A last component that finds nothing leaves the earlier ones' peaks as they were.
        for base in step.unlike(distinct(step.space, modes)[:BASES]) if parts[:-1] else ():
            for earlier in parts[:-1] if base.ln_z > without else ():
                modes += self._replace(step, base, earlier)
        # A loud one was itself sought in too much noise, where two neighbouring peaks are one.
        for base in distinct(step.space, modes)[:1] if parts[:-1] else ():
            if base.ln_z > without + NEGLIGIBLE:
                modes += self._replace(step, base, parts[-1])
        for part in parts:
            best = max(modes, key=lambda mode: mode.ln_z, default=None)
            if part not in self._starts and best and best.ln_z > -np.inf:
                probe = self._probe(step, best, part)
                probe.gain = best.ln_z - without if part == parts[-1] else 0
                modes += self._settle(step, _neighbours(probe))
        step.modes.extend(distinct(step.space, modes))

    def _could_be_a_part(self, mode: Mode, n: int) -> bool:
        """Whether a `mode` of `n` components gains enough to be part of the signal at the best."""
        without, best = (step.modes for step in self._steps[n - 1 : n + 1])
        if not (without and best):
            return True
        gain = best[0].ln_z - without[0].ln_z
        return mode.ln_z - without[0].ln_z > PART_GAIN * gain - PART_SLACK

    def _replace(self, step: _Step, base: Mode, part: Component) -> list[Mode]:
        """A `step`'s modes with one `part` at the best peaks that the rest of `base` leaves."""
        return self._settle(step, self._peaks(self._probe(step, base, part))[0][:REPLACEMENTS])
