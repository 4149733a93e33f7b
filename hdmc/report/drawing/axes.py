"""Scales with round ticks, and a pair of them as a plot's axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, floor, log10

import numpy as np
from numpy.typing import ArrayLike

from hdmc.report.drawing.canvas import FONT, SMALL_FONT, Canvas, stretch, text_width, widest
from hdmc.report.drawing.colours import INK, MUTED
from hdmc.report.wording import shortened

WIDTH = 460
ROW_HEIGHT = 20
MAX_STEPS = 6
# The share of its range that a scale adds at each end, so that no mark sits on an axis
PADDING = 0.05
TICK = 4


def round_ticks(low: float, high: float, most_steps: int = MAX_STEPS) -> list[float]:
    """List the multiples of 1, 2 or 5 times a power of ten that divide a range into few steps."""
    least = (high - low) / most_steps
    power = 10.0 ** floor(log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
    return [i * step for i in range(ceil(low / step), floor(high / step) + 1)]


def tick_label(value: float) -> str:
    return f"{value:,.9g}".replace("-", "−")


def as_percent(value: float) -> str:
    return f"{100 * value:.4g}%"


@dataclass(frozen=True)
class Scale:
    """An axis: the values at its start and its end, its title, and each tick's label."""

    start: float
    end: float
    title: str
    ticks: dict[float, str]

    @classmethod
    def over(
        cls,
        values: ArrayLike,
        title: str,
        *,
        from_zero: bool = False,
        most_steps: int = MAX_STEPS,
        label: Callable[[float], str] = tick_label,
    ) -> "Scale":
        """Make a scale that holds all the finite values."""
        numbers = np.asarray(values, float)
        finite = numbers[np.isfinite(numbers)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        if from_zero:
            low = 0.0
        is_constant = np.isclose(low, high, rtol=1e-9, atol=0)
        margin = PADDING * ((abs(high) or 1) if is_constant else high - low)
        low, high = low if from_zero else low - margin, high + margin
        ticks = {tick: label(tick) for tick in round_ticks(low, high, most_steps)}
        return cls(low, high, title, ticks)

    @classmethod
    def of_names(cls, names: Sequence[str], title: str = "") -> "Scale":
        """Make a scale with the names at 0, 1, 2 and so on."""
        return cls(-0.5, len(names) - 0.5, title, dict(enumerate(names)))

    def share(self, values: ArrayLike) -> np.ndarray:
        """Say how far along the axis the values lie. Those beyond it go to its ends."""
        return np.clip((np.asarray(values, float) - self.start) / (self.end - self.start), 0, 1)


class Axes:
    """Two scales, drawn on a canvas of their own or in a panel of a given one."""

    def __init__(
        self,
        across: Scale,
        up: Scale,
        height: float = 250,
        *,
        width: float = WIDTH,
        title: str = "",
        canvas: Canvas | None = None,
        corner: tuple[float, float] = (0, 0),
    ) -> None:
        self.across, self.up = across, up
        self.left = corner[0] + widest(up.ticks.values()) + (34 if up.title else 14)
        if canvas is None:
            least_width = self.left + 20 + max(text_width(across.title), text_width(title))
            least_height = max(text_width(up.title), FONT * len(up.ticks))
            width = max(min(width, least_width), width * stretch.get()[0])
            height = max(min(height, least_height), height * stretch.get()[1])
        self.right = corner[0] + width - 20
        self.top = corner[1] + (28 if title else 10)
        self.bottom = self.top + height
        self.canvas = canvas or Canvas(0, 0)
        self.canvas.width = max(self.canvas.width, corner[0] + width)
        self.canvas.height = max(self.canvas.height, self.bottom + (46 if across.title else 26))
        if title:
            middle = max((self.left + self.right) / 2, corner[0] + text_width(title) / 2)
            self.canvas.text(middle, corner[1] + 12, title, "middle", font_weight="bold")
        self._draw_across()
        self._draw_up(corner[0])

    @classmethod
    def of_rows(cls, labels: Sequence[str], across: Scale, most: int = 60) -> "Axes":
        """Make axes with a labelled row for each item, the first at the top."""
        names = [shortened(label, most) for label in labels]
        rows = Scale(len(names) - 0.5, -0.5, "", dict(enumerate(names)))
        width = max(WIDTH, widest(names) + 40 + max(240, text_width(across.title)))
        return cls(across, rows, ROW_HEIGHT * len(names), width=width)

    def x(self, values: ArrayLike) -> np.ndarray:
        return self.left + self.across.share(values) * (self.right - self.left)

    def y(self, values: ArrayLike) -> np.ndarray:
        return self.bottom - self.up.share(values) * (self.bottom - self.top)

    def _draw_across(self) -> None:
        canvas, ticks = self.canvas, self.across.ticks
        canvas.line([self.left, self.right], [self.bottom] * 2)
        free_from = -np.inf
        for x, label in zip(self.x(list(ticks)), ticks.values(), strict=True):
            canvas.line([x, x], [self.bottom, self.bottom + TICK])
            if x - text_width(label) / 2 >= free_from:
                canvas.text(x, self.bottom + 14, label, "middle")
                free_from = x + text_width(label) / 2 + 4
        if self.across.title:
            canvas.text((self.left + self.right) / 2, self.bottom + 34, self.across.title, "middle")

    def _draw_up(self, edge: float) -> None:
        canvas, ticks = self.canvas, self.up.ticks
        for y, label in zip(self.y(list(ticks)), ticks.values(), strict=True):
            canvas.text(self.left - 7, y, label, "end")
            if self.up.title:
                canvas.line([self.left - TICK, self.left], [y, y])
        if self.up.title:
            canvas.line([self.left] * 2, [self.top, self.bottom])
            middle = (self.top + self.bottom) / 2
            canvas.text(edge + 11, middle, self.up.title, "middle", upright=True)

    def line(
        self, xs: ArrayLike, ys: ArrayLike, colour: str, width: float = 1.5, *, dashed: bool = False
    ) -> None:
        self.canvas.line(self.x(xs), self.y(ys), colour, width, dashed=dashed)

    def vertical(self, x: float, *, dashed: bool = False) -> None:
        self.line([x, x], [self.up.start, self.up.end], MUTED, 0.8, dashed=dashed)

    def horizontal(self, y: float) -> None:
        self.line([self.across.start, self.across.end], [y, y], MUTED, 0.8)

    def marks(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        colour: str,
        shape: str = "o",
        radius: float = 4,
        *,
        hollow: bool = False,
    ) -> None:
        self.canvas.marks(self.x(xs), self.y(ys), colour, shape, radius, hollow=hollow)

    def box(self, xs: tuple[float, float], ys: tuple[float, float], colour: str) -> None:
        """Fill the rectangle between two values on each axis."""
        x, y = self.x(xs), self.y(ys)
        self.canvas.rectangle(x.min(), y.min(), np.ptp(x), np.ptp(y), colour)

    def name_points(
        self, xs: ArrayLike, ys: ArrayLike, names: Sequence[str], *, insist: bool = False
    ) -> None:
        """Write each name beside its point, unless there is no room among the earlier names.

        To `insist` is to look above and below too, and to clear the ground and draw a line.
        """
        taken: list[tuple[float, float, float]] = []
        lines = sorted(range(-len(names), len(names) + 1), key=abs) if insist else [0]
        for x, y, name in zip(self.x(xs), self.y(ys), names, strict=True):
            width = text_width(name, SMALL_FONT)
            for line, start in product(lines, (x + 6, x - 6 - width)):
                end, level = start + width, y + line * FONT
                fits = start > self.left and end < self.right + 18
                if line and not self.top < level < self.bottom - TICK:
                    continue
                if fits and not any(
                    start < other_end and other_start < end and abs(level - other) < SMALL_FONT
                    for other_start, other_end, other in taken
                ):
                    taken.append((min(start, x), max(end, x), level))
                    place, anchor = (start, "start") if start > x else (end, "end")
                    if insist:
                        self.canvas.rectangle(start, level - FONT / 2, width, FONT, "#fff")
                        self.canvas.line([x, place], [y, level], INK, 0.6)
                    self.canvas.text(place, level, name, anchor, size=SMALL_FONT)
                    break
