"""The fits of one target, found by what they are rather than by what they are called."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.errors import FitError
from kimapipe.fit.settings import FitSettings
from kimapipe.model.components.base import optional_components
from kimapipe.model.parameters import NotApplicableError
from kimapipe.model.specification import Specification
from kimapipe.summary.result import FitResult
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import MOST_KEPLERIANS, Variant

# Makes a fit or looks it up; None if it can do neither.
FitOf = Callable[[FitSettings], FitResult | None]

# A further fit takes one of these names if it can, so that configuring it later refits nothing.
USUAL = BUILT_IN | {f"kep{n}": Variant(keplerians=n) for n in range(3, MOST_KEPLERIANS + 1)}

_DOUBTFUL = {
    "not_converged": "did not converge",
    "better_fit_excluded": "excludes a far better fit",
}


def variant_called(config: Config, name: str) -> Variant:
    """The variant of the fit called `name` under a `config`, such as `kep1_pair_n2`."""
    name = name.rstrip("_") if name not in config.fitted else name
    if known := config.fitted.get(name, USUAL.get(name)):
        return known
    stem, _, ending = name.rpartition("_")
    if ending == "null":
        return variant_called(config, stem).null
    if re.fullmatch(r"n\d+", ending):
        return variant_called(config, stem).with_keplerians(int(ending[1:]))
    component = max((each for each in optional_components() if name.endswith(f"_{each}")), key=len)
    base = variant_called(config, name.removesuffix(f"_{component}"))
    return base.with_keplerians(1).with_component(component)


class Evidence(NamedTuple):
    """ln Z of a model with a fixed number of Keplerians, and the fit that gave it, or failed to."""

    variant: Variant
    fit: FitResult
    ln_z: float = math.nan
    ln_z_err: float = math.nan

    @property
    def exists(self) -> bool:
        """Whether the fit could be made."""
        return self.fit.status == "ok"


class Troubles(NamedTuple):
    """Why a conclusion cannot fully lean on its fits."""

    flags: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, evidences: Iterable[Evidence]) -> "Troubles":
        """The troubles of the fits behind some `evidences`."""
        found = cls()
        for fit in dict.fromkeys(each.fit for each in evidences):
            if fit.status != "ok":
                found = found.plus(f"{fit.status}_fit", f"{fit.variant} {fit.status}: {fit.reason}")
            for flag in (flag for flag in _DOUBTFUL if flag in fit.flags):
                found = found.plus(flag, f"{fit.variant} {_DOUBTFUL[flag]}")
        return found

    def plus(self, flag: str | None, note: str) -> "Troubles":
        """The troubles with one more `note`, with its `flag` if it has one."""
        return Troubles(self.flags | {flag} if flag else self.flags, (*self.notes, note))

    @property
    def reason(self) -> str:
        """All the notes."""
        return "; ".join(self.notes)


class Fits:
    """The configured fits of a target, and any further ones that its verdict asks for."""

    def __init__(
        self, target: Target, config: Config, priors: Mapping[str, str], fit_of: FitOf
    ) -> None:
        """Get the fits of a `target` with `priors` of its own, under a `config`, by `fit_of`."""
        self.target, self.config, self._priors, self._fit_of = target, config, priors, fit_of
        self.results: dict[str, FitResult] = {}  # by name, the configured ones first
        self.settings: dict[str, FitSettings] = {}
        self.configured: dict[str, list[Evidence]] = {}  # one for each number of Keplerians
        self._specs: dict[str, Specification | None] = {}
        self.variants = config.variants_of(target)
        for name, variant in self.variants.items():
            self.configured[name] = self._add(name, variant)
        # A fit of one number is more precise than that number's share of a free one.
        names = sorted(self.configured, key=lambda name: config.fitted[name].free_number)
        self._at_hand = [evidence for name in names for evidence in self.configured[name]]

    def applies(self, name: str) -> bool:
        """Whether the target has all that the configured variant `name` needs."""
        return self.configured[name][0].exists or bool(self.resolve(self.config.fitted[name]))

    def resolve(self, variant: Variant) -> Specification | None:
        """The target's model under a `variant`; None if that does not apply to it."""
        key = variant.model_dump_json()
        if key not in self._specs:
            try:
                settings = self.config.fit_settings("", variant, self._priors)
                self._specs[key] = settings.resolve(self.target)
            except (NotApplicableError, FitError):
                self._specs[key] = None
        return self._specs[key]

    def find(self, variant: Variant) -> Evidence | None:
        """The evidence of a `variant`, if a fit that is already at hand has the same model."""
        return next((each for each in self._at_hand if self._is_of(each, variant)), None)

    def _is_of(self, evidence: Evidence, variant: Variant) -> bool:
        """Whether an `evidence` is that of the model of a `variant`. Resolving is a last resort."""
        other = evidence.variant
        if evidence.exists and other == variant:
            return True
        if other.keplerians != variant.keplerians or other.family != variant.family:
            return False
        ours, theirs = self.resolve(variant), self.resolve(other)
        return bool(ours and theirs and ours.digest == theirs.digest)

    def get(self, variant: Variant, name: str, needed_ln_z: float | None = None) -> Evidence:
        """The evidence of a `variant`, by a further fit if need be: `name`, or its usual name.

        `needed_ln_z` is as in `FitSettings`.
        """
        if found := self.find(variant):
            return found
        variant = variant.with_priors(variant.priors)
        usual = (each for each in USUAL if USUAL[each] == variant and each not in self.results)
        name = next(usual, name)
        while name in self.results:
            name += "_"
        (evidence,) = self._add(name, variant, needed_ln_z)
        self._at_hand.append(evidence)
        return evidence

    def _add(self, name: str, variant: Variant, needed_ln_z: float | None = None) -> list[Evidence]:
        """Get the fit of a `variant` called `name`, and return its evidences; see `get`."""
        settings = self.config.fit_settings(name, variant, self._priors)
        # Not among the settings that are kept, by which a finished fit may be drawn again.
        fit = self._fit_of(settings.model_copy(update={"needed_ln_z": needed_ln_z}))
        if fit is None:
            absent = "it is not among the stored fits; run the survey again"
            return [Evidence(variant, FitResult(self.target.target_id, name, "skipped", absent))]
        self.results[name], self.settings[name] = fit, settings
        if not variant.free_number:
            return [Evidence(variant, fit, fit.ln_z, fit.ln_z_err)]
        known = {row.n_keplerians: (row.ln_z, row.ln_z_err) for row in fit.multiplicity}
        return [
            Evidence(variant.with_keplerians(n), fit, *known.get(n, ()))
            for n in range(variant.keplerians + 1)
        ]
