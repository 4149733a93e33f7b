"""Colours and shapes that stay distinct in grey, and to the colour-blind."""

from collections.abc import Sequence

import numpy as np

# Okabe and Ito's colours, less the yellow. Colour and shape together tell 56 groups apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
SHAPES = ("o", "^", "s", "D", "v", "P", "X", "*")
INK, MUTED, FAINT, ACCENT = "#1c2733", "#8793a0", "#c3cad2", "#14507a"
DOWN, UP, WITHIN = COLOURS[:3]
SEQUENTIAL = ("#f4f8fc", "#9ec5e2", "#3f87bd", "#0b3566")
DIVERGING = ("#134b87", "#74aed4", "#f7f7f7", "#ea9a6c", "#a32f0c")


def group_style(position: int) -> tuple[str, str]:
    """Return the colour and the shape of the group at this position."""
    return COLOURS[position % len(COLOURS)], SHAPES[position % len(SHAPES)]


def shade(shares: np.ndarray, ramp: Sequence[str], blank: int = 255) -> np.ndarray:
    """Map values from 0 to 1 along a ramp, to bytes of red, green and blue. NaN is `blank`."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    places = np.linspace(0, 1, len(ramp))
    channels = np.stack([np.interp(shares, places, channel) for channel in stops.T], axis=-1)
    return np.nan_to_num(channels, nan=blank).round().astype(np.uint8)
