import numpy as np

from kimapipe.data import Floats
from kimapipe.model.layout import Layout

class ColumnProducts:
    def __init__(
        self,
        layout: Layout,
        noise: np.void,
        value: Floats,
        design: Floats,
        following: ColumnProducts | None,
    ) -> None: ...
