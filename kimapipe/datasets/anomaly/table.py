"""A row of the Hipparcos-Gaia catalogue, as a `Target` holds it."""

from dataclasses import dataclass

from kimapipe.data import Floats


@dataclass(frozen=True, eq=False)
class Anomaly:
    """A star's row of the Hipparcos-Gaia Catalog of Accelerations.

    The three motions are those of Hipparcos, from Hipparcos to Gaia, and of Gaia. An axis of length
    2 at the end is east, then north.
    """

    motion: Floats  # mas/yr, shape (3, 2)
    error: Floats  # mas/yr, shape (3, 2)
    correlation: Floats  # between east and north, shape (3,)
    epoch: Floats  # the middles of Hipparcos and of Gaia in Julian years, shape (2, 2)
    parallax: Floats  # Gaia's, and its error; mas, shape (2,)
    gaia_id: str = ""  # in the third release, if the file has it
