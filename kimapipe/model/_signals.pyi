from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kimapipe.data import Floats

class NonlinearSignal: ...

class NumpySignal(NonlinearSignal):
    def __init__(
        self,
        function: Callable[[Mapping[str, Floats], Any], Floats],
        dataset: Any,
        slots: dict[str, int],
        rows: slice,
    ) -> None: ...

class BlendSignal(NonlinearSignal):
    def __init__(
        self,
        rows: slice,
        offset: Floats,
        columns: Floats,
        slots: Sequence[int],
        flux_ratio: int,
        resolution: int,
        polar: bool,
    ) -> None: ...
