"""Matplotlib figures for PNG files, at a third of the cost.

Matplotlib makes five artists of every tick, and sets each label's type several times over. Here the
axes keep their locators and formatters but make no ticks. The figure draws those as plain lines,
and stamps their labels from a cache.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from kimapipe.data import Floats

# This relies on matplotlib's internals. Change the number only if tests/plots/test_plots.py then passes.
TESTED_MATPLOTLIB = (3, 11)
_TICK_SETTINGS = ("xtick.", "ytick.", "axes.grid", "axes.label")
# Matplotlib's own, in points: the length and width of the ticks, and the gap to their labels.
_MAJOR, _MINOR, _PAD = (3.5, 0.8), (2.0, 0.6), 3.5
_STAMPS_KEPT = 2000  # a few MB; a page has 150 labels, most of them like the last page's
_BLEED = 3  # pixels by which a letter's ink may pass its box
_COMPRESSION = 3  # zlib's usual 6 takes twice the time, for files a tenth smaller
_INCHES_PER_METRE = 39.37


def is_usable() -> bool:
    """Whether a `QuickFigure` suits this matplotlib, and the ticks that a matplotlibrc asks for."""
    keys = (key for key in rcParamsDefault if key.startswith(_TICK_SETTINGS))
    is_plain = all(rcParams[key] == rcParamsDefault[key] for key in keys)
    return is_plain and matplotlib.__version_info__[:2] == TESTED_MATPLOTLIB


class _Tickless(Axis):
    majorTicks: Any = ()
    minorTicks: Any = ()

    def get_major_ticks(self, numticks: int | None = None) -> list[Any]:
        return []

    get_minor_ticks = get_major_ticks

    def draw(self, renderer: Any) -> None:
        """Left to the figure, which lines up the labels of neighbouring panels."""


class _XAxis(_Tickless, XAxis):
    pass


class _YAxis(_Tickless, YAxis):
    pass


class _Panel(Axes):
    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)

    def draw(self, renderer: Any) -> None:
        for spine in self.spines.values():
            if spine.spine_type in ("left", "right", "bottom", "top"):
                spine.get_position()  # which places it, as its first tick would have
        super().draw(renderer)


class _Stamp(NamedTuple):
    """A text as pixels. Places are relative to its anchor."""

    pixels: np.ndarray  # RGBA, the bottom row first
    corner: Floats  # the place of the first
    box: Floats  # the lower left and upper right corner of the text, shape (2, 2)


@cache
def _blank(dpi: float) -> tuple[Figure, RendererAgg]:
    """What a text needs to be measured at a `dpi`."""
    return Figure(dpi=dpi), RendererAgg(1, 1, dpi)


@lru_cache(_STAMPS_KEPT)
def _stamp(words: str, size: float, dpi: float, **alignment: Any) -> _Stamp:
    """Some `words` of a `size` in points, with an `alignment` as `Text` takes it."""
    figure, ruler = _blank(dpi)
    text = Text(0, 0, words, size=size, figure=figure, transform=IdentityTransform(), **alignment)
    box = text.get_window_extent(ruler).get_points()
    corner = np.floor(box[0]) - _BLEED
    width, height = np.ceil(box[1] - corner).astype(int) + _BLEED
    text.set_position(tuple(-corner))
    text.draw(renderer := RendererAgg(int(width), int(height), dpi))
    return _Stamp(np.asarray(renderer.buffer_rgba())[::-1].copy(), corner, box)


class _Scale:
    """The ticks and labels of one axis, at the bottom, left or right of its panel. In pixels."""

    def __init__(self, axis: Axis, renderer: RendererAgg) -> None:
        """Those of an `axis` whose panel a `renderer` has drawn."""
        self._axis, self._renderer, self._point = axis, renderer, renderer.dpi / 72
        self._along = int(isinstance(axis, YAxis))  # the coordinate; the other runs across
        self._outwards = 1 if axis.get_label_position() == "right" else -1
        self._box = axis.axes.bbox.get_points()
        self._edge = self._box[int(self._outwards > 0), 1 - self._along]
        self._size, self._context = axis.label.get_fontsize(), renderer.new_gc()
        # Panels with the same value here have their labels in line.
        self.line = self._along, self._outwards, round(self._edge)

    def draw_ticks(self) -> float:
        """Draw them with their labels, and return how far all that reaches from the panel."""
        axis, reach = self._axis, 0.0
        self._draw_marks(axis.get_minorticklocs(), *_MINOR)
        values = axis.get_majorticklocs()
        places = self._draw_marks(values, *_MAJOR)
        looks = axis.get_tick_params()
        if not any(looks.get(f"label{side}") for side in ("bottom", "left", "right")):
            return _MAJOR[0] * self._point
        gap = (_MAJOR[0] + _PAD) * self._point
        alignment = {"ha": "center", "va": "top", "rotation": looks.get("rotation", 0)}
        if self._along:
            alignment |= {"ha": "left" if self._outwards > 0 else "right", "va": "center_baseline"}
        formatter = axis.get_major_formatter()
        for place, words in zip(places, formatter.format_ticks(list(values)), strict=True):
            if words and math.isfinite(place):
                reach = max(reach, self._write(words, place, gap, **alignment))
        if power := formatter.get_offset():
            (left, _), (right, top), pad = *self._box, axis.OFFSETTEXTPAD * self._point
            if self._along:
                self._write(power, top + pad, self._outwards * (left - self._edge), ha="left")
            else:
                self._write(power, right, reach + pad, ha="right", va="top")
        return reach

    def draw_label(self, reach: float) -> None:
        """Draw the axis's own label, beyond the `reach` of the ticks."""
        label, gap = self._axis.label, reach + self._axis.labelpad * self._point
        if label.get_text():
            middle = self._box[:, self._along].mean()
            alignment = {"ha": label.get_horizontalalignment(), "va": label.get_verticalalignment()}
            turn = {"rotation": label.get_rotation(), "rotation_mode": label.get_rotation_mode()}
            self._write(label.get_text(), middle, gap, **alignment, **turn)

    def _draw_marks(self, values: Any, length: float, width: float) -> Floats:
        """Draw ticks at `values`, of a `length` and `width` in points.

        Returns their places, NaN if out of view.
        """
        if not len(values):
            return np.empty(0)
        scale, (start, end) = self._axis.get_transform(), self._box[:, self._along]
        first, last, *scaled = scale.transform(np.r_[self._axis.get_view_interval(), values])
        shares = (np.array(scaled) - first) / (last - first)
        places = np.where(abs(shares - 0.5) < 0.5 + 1e-10, start + shares * (end - start), np.nan)
        mark = Path([(0, 0), self._xy(0, self._outwards * length * self._point)])
        spots = Path(np.transpose(self._xy(places, np.full_like(places, self._edge))))
        context, same = self._renderer.new_gc(), IdentityTransform()
        context.set_linewidth(width)
        context.set_snap(True)
        self._renderer.draw_markers(context, mark, same, spots, same)
        return places

    def _write(self, words: str, place: float, gap: float, **alignment: Any) -> float:
        """Put `words` at a `place` along the axis and a `gap` outside it. Returns their reach."""
        stamp = _stamp(words, self._size, self._renderer.dpi, **alignment)
        x, y = np.rint(stamp.corner + self._xy(place, self._edge + self._outwards * gap))
        self._renderer.draw_image(self._context, int(x), int(y), stamp.pixels)
        return gap + (self._outwards * stamp.box[:, 1 - self._along]).max()

    def _xy(self, along: Any, across: Any) -> tuple[Any, Any]:
        return (across, along) if self._along else (along, across)


class QuickFigure(Figure):
    """A figure that can only be had as `png`."""

    def add_subplot(self, *place: Any, **options: Any) -> Any:
        return super().add_subplot(*place, axes_class=_Panel, **options)

    def add_axes(self, *place: Any, **options: Any) -> Any:
        return super().add_axes(*place, axes_class=_Panel, **options)

    def png(self) -> bytes:
        """The content of its file, at its own dpi."""
        width, height = self.canvas.get_width_height()
        self.draw(renderer := RendererAgg(width, height, self.dpi))
        scales = [_Scale(axis, renderer) for each in self.axes for axis in (each.xaxis, each.yaxis)]
        reaches: dict[tuple[int, int, int], float] = {}
        for scale in scales:
            reaches[scale.line] = max(reaches.get(scale.line, 0), scale.draw_ticks())
        for scale in scales:
            scale.draw_label(reaches[scale.line])
        return b"".join(_png_parts(np.asarray(renderer.buffer_rgba()), self.dpi))


def _png_parts(pixels: np.ndarray, dpi: float) -> Iterator[bytes]:
    """The file of some RGBA `pixels`. Pillow would try five filters on each row, to no gain."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each starts with its filter, none
    rows[:, 1:] = pixels.reshape(height, -1)
    per_metre = round(dpi * _INCHES_PER_METRE)
    yield b"\x89PNG\r\n\x1a\n"
    for name, content in (
        (b"IHDR", struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0)),  # 8 bits each of RGBA
        (b"pHYs", struct.pack(">2IB", per_metre, per_metre, 1)),
        (b"IDAT", zlib.compress(rows.data, _COMPRESSION)),
        (b"IEND", b""),
    ):
        yield struct.pack(">I", len(content)) + name + content
        yield struct.pack(">I", zlib.crc32(name + content))
