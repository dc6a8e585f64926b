"""From values to colours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epipipe.plot.look import style, wording
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.colorbar import Colorbar

Kind = Literal["reproduction", "amount", "signed", "share", "probability"]
NO_VALUE = (190, 190, 190)  # a grey that none of the colour maps passes through
NO_VALUE_COLOUR = "#" + bytes(NO_VALUE).hex()
LEVELS = 256


@dataclass(frozen=True)
class Scale:
    """Linear between its stops, which are evenly spaced along the colour bar: two ends, and maybe a centre."""

    stops: tuple[float, ...]
    colours: str
    log: bool = False
    percent: bool = False

    def position(self, values: ArrayLike) -> Array:
        """From 0 to 1 along the colour bar."""
        with np.errstate(all="ignore"):
            x, stops = (np.log10(values), np.log10(self.stops)) if self.log else (np.asarray(values), self.stops)
        return np.interp(x, stops, np.linspace(0, 1, len(self.stops)))

    def palette(self) -> NDArray[np.uint8]:
        import matplotlib

        return matplotlib.colormaps[self.colours](np.linspace(0, 1, LEVELS), bytes=True)[:, :3]

    def value(self, positions: ArrayLike) -> Array:
        """The inverse of `position`."""
        along, places = np.asarray(positions, dtype=float), np.linspace(0, 1, len(self.stops))
        if self.log:
            return 10 ** np.interp(along, places, np.log10(self.stops))
        return np.interp(along, places, self.stops)

    def clipped(self, values: Array) -> Array:
        """Matplotlib would take an infinite value for a missing one."""
        return np.where(np.isinf(values), np.clip(values, self.stops[0], self.stops[-1]), values)

    def colouring(self) -> dict[str, Any]:
        """The `cmap` and `norm` keywords of a Matplotlib plot."""
        import matplotlib
        from matplotlib import colors

        low, high = self.stops[0], self.stops[-1]
        norm: colors.Normalize
        if len(self.stops) == 2:
            norm = colors.LogNorm(low, high) if self.log else colors.Normalize(low, high)
        elif self.log:
            norm = colors.FuncNorm((lambda values: np.ma.masked_invalid(self.position(values)), self.value), low, high)
        else:
            norm = colors.TwoSlopeNorm(self.stops[1], low, high)
        return {"cmap": matplotlib.colormaps[self.colours].with_extremes(bad=NO_VALUE_COLOUR), "norm": norm}

    def label_bar(self, bar: Colorbar, title: str) -> None:
        ticks = self.ticks()
        bar.set_ticks(self.value(list(ticks)).tolist(), labels=list(ticks.values()))
        bar.minorticks_off()
        bar.set_label(style.wrapped(f"{title}, log scale" if self.log else title, 32))

    def ticks(self) -> dict[float, str]:
        """Labels by position."""
        if len(self.stops) == 2:
            values = style.round_ticks(self.stops[0], self.stops[1], self.log, most=6)
        else:
            low, centre, high = self.stops
            sides = [*style.round_ticks(low, centre, self.log, 4), *style.round_ticks(centre, high, self.log, 4)]
            values = sorted([centre, *(value for value in sides if abs(self.position(value) - 0.5) > 0.06)])
        if self.percent:
            texts = [f"{text}%" for text in wording.distinct_numbers([100 * value for value in values], 6)]
        else:
            texts = wording.distinct_numbers(values, 6)
        return {float(self.position(value)): text for value, text in zip(values, texts, strict=True)}


def scale_for(kind: Kind, values: Array) -> Scale:
    """The scale that suits these values."""
    if kind == "probability":
        return Scale((0.0, 1.0), "cividis", percent=True)
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if kind == "reproduction":
        # Each side reaches as far from 1 as the other, so that an R0 of 0.99 is not painted as if it were far below.
        top = max(high, 2 - low, 1.01)
        return Scale((min(low, 1 / top), 1.0, top), style.DIVERGING, log=top > 5 and low > 1e-3)
    if kind == "signed" or low < -1e-3 * high < 0:
        reach = max(-low, high) or 1.0
        return Scale((-reach, 0.0, reach), "PuOr_r")
    low, high = about_constant(finite) or (low, high)
    skewed = low > 0 and 100 < high / low < 1e8 and np.median(finite) < 0.1 * high
    return Scale((low, high), style.SEQUENTIAL, log=bool(skewed), percent=kind == "share")


def about_constant(values: Array) -> tuple[float, float] | None:
    """A range for values that differ only by rounding, which must not be drawn as if it were a pattern."""
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) > 1e-9 * abs(finite[0]):
        return None
    value = float(finite[0])
    return (min(0.0, 2 * value), max(0.0, 2 * value)) if value else (0.0, 1.0)
