import numpy as np

from kimapipe import Component, Dataset, Quantity

LIGHT_SECONDS_PER_AU = 499.005


class ClockOffset(Component):
    """The zero point of the delays."""

    acts_on = "timing"
    quantities = (Quantity("timing_offset", "s", survey="N(0, 100)"),)

    def columns(self, dataset):
        return {"timing_offset": np.ones(len(dataset))}


class Timing(Dataset):
    """The delays of a pulsating star's clock, as its orbit takes it further away."""

    name = "timing"
    unit = "s"
    jitter = Quantity("timing_jitter", "s", (0, np.inf), "MLU(0.1, 100)")
    components = (ClockOffset(),)
    sees_line_of_sight = True

    def orbit_signal(self, orbit, parallax):
        _, _, away = orbit.position(self.time_jd)  # mas
        return LIGHT_SECONDS_PER_AU * away / parallax
