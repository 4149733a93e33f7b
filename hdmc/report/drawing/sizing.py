"""Figures of a stated size on paper. The plot gives way, so that the text can keep its size."""

import re
from collections.abc import Callable

import numpy as np

from hdmc.report.drawing.canvas import FONT, SMALL_FONT, stretch
from hdmc_core import InputError

MM_PER_POINT = 25.4 / 72
_MILLIMETRES = {"mm": 1, "cm": 10, "in": 25.4}
# Text is set at the first of these, in points. Journals take none under the second.
POINTS, MIN_POINTS = 7, 5
ROUNDS = 5
_PIXELS = re.compile(r'width="(\d+)" height="(\d+)"(?= viewBox)')


def millimetres(size: str) -> np.ndarray:
    """Read a width and a height, such as 85x60mm."""
    match = re.fullmatch(r"(\d+\.?\d*)[x×](\d+\.?\d*)(mm|cm|in)", size.replace(" ", "").lower())
    if not match or not float(match[1]) * float(match[2]):
        raise InputError(f"The size '{size}' should be a width and a height, such as 85x60mm.")
    return np.array(match.groups()[:2], float) * _MILLIMETRES[match[3]]


def _pixels(svg: str) -> np.ndarray:
    if not (match := _PIXELS.search(svg)):
        raise InputError("This figure is from an early hdmc, and cannot be resized. Give no size.")
    return np.array(match.groups(), float)


def at_size(draw: Callable[[], str], size: np.ndarray) -> str:
    """Draw with the plot stretched until the figure has this size, or as nearly as it can."""
    wanted, factors = size / (POINTS * MM_PER_POINT / FONT), np.ones(2)
    for _ in range(ROUNDS):
        token = stretch.set(tuple(factors))
        try:
            svg = draw()
        finally:
            stretch.reset(token)
        factors *= wanted / _pixels(svg)
    least = _pixels(svg) * MIN_POINTS * MM_PER_POINT / SMALL_FONT
    if (size < least).any():
        width, height = np.ceil(np.maximum(size, 1.05 * least))
        raise InputError(
            f"At that size the figure's text would be under {MIN_POINTS} points. "
            f"Try {width:g}x{height:g}mm, or fewer features."
        )
    return _PIXELS.sub(f'width="{size[0]:g}mm" height="{size[1]:g}mm"', svg, 1)


def in_points(svg: str) -> str:
    """Restate a size in millimetres as points, since a pixel becomes a point in a PDF."""
    root, _, rest = svg.partition("viewBox")
    root = re.sub(r'([\d.]+)mm"', lambda mm: f'{float(mm[1]) / MM_PER_POINT:.2f}"', root)
    return f"{root}viewBox{rest}"
