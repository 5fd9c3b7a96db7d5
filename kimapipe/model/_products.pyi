from kimapipe.data import Floats
from kimapipe.model.layout import Layout

class ColumnProducts:
    def __init__(self, layout: Layout, value: Floats, design: Floats) -> None: ...
