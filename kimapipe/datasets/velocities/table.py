"""Cleaned radial velocities, as a `Target` holds them."""

from dataclasses import dataclass

from kimapipe.data import Floats, Ints


@dataclass(frozen=True, eq=False)
class Velocities:
    """Radial velocities in m/s, in time order. `instrument` indexes `instruments`."""

    time_jd: Floats
    rv_ms: Floats
    sigma_ms: Floats
    instrument: Ints
    instruments: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_jd)
