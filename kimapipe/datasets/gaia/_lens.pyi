from collections.abc import Sequence

from kimapipe.data import Floats
from kimapipe.model._signals import NonlinearSignal

class LensSignal(NonlinearSignal):
    def __init__(self, rows: slice, columns: Floats, slots: Sequence[int]) -> None: ...
