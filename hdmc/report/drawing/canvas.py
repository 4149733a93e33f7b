"""An SVG document. Places are in pixels from the top left, and all text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from html import escape
from unicodedata import east_asian_width

import numpy as np

from hdmc.report.drawing.colours import INK, MUTED
from hdmc.report.wording import printable

FONT, SMALL_FONT = 12, 10.5
LEGEND_LINE = 17
# The factors by which plots are wider and taller than usual. Their text keeps its size.
stretch = ContextVar[tuple[float, ...]]("stretch", default=(1, 1))
# One arm of a cross, which is turned to each of the four directions
_ARM = np.array([1.2 - 0.4j, 1.2 + 0.4j, 0.4 + 0.4j])
_CROSS_POINTS = np.outer([1, 1j, -1, -1j], _ARM).ravel()
_CROSS = np.column_stack([_CROSS_POINTS.real, _CROSS_POINTS.imag])
_STAR_POINTS = np.tile([1.5, 0.65], 5) * np.exp(1j * np.pi * (np.arange(10) / 5 - 0.5))
# The corners of each shape, with about the area of a circle of radius 1
_CORNERS = {
    "^": np.array([(0, -1.3), (1.2, 0.9), (-1.2, 0.9)]),
    "s": 0.9 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]),
    "D": 1.25 * np.array([(0, -1), (1, 0), (0, 1), (-1, 0)]),
    "v": np.array([(0, 1.3), (1.2, -0.9), (-1.2, -0.9)]),
    "P": _CROSS,
    "X": _CROSS @ np.array([(1, 1), (-1, 1)]) / np.sqrt(2),
    "*": np.column_stack([_STAR_POINTS.real, _STAR_POINTS.imag]),
}


def text_width(text: str, size: float = FONT) -> float:
    """Estimate a text's width, generously, since a viewer without Arial draws it wider."""

    def ems(character: str) -> float:
        if east_asian_width(character) in "WF" or character in "mwMW…%@":
            return 1.0
        if character in " .,:;ijlft()'":
            return 0.35
        return 0.74 if character.isupper() else 0.62

    return size * sum(map(ems, text))


def widest(texts: Iterable[str], size: float = FONT) -> float:
    return max((text_width(text, size) for text in texts), default=0)


def _attributes(values: dict[str, object]) -> str:
    texts = {
        name.replace("_", "-"): f"{round(value, 2):g}" if isinstance(value, float) else str(value)
        for name, value in values.items()
        if value is not None
    }
    return "".join(f' {name}="{escape(text)}"' for name, text in texts.items())


def _outline(shape: str, radius: float) -> str:
    """Write the path of a mark, relative to its centre."""
    if shape == "o":
        arc = f"a{radius:g} {radius:g} 0 1 0"
        return f"m{-radius:g} 0{arc} {2 * radius:g} 0{arc} {-2 * radius:g} 0z"
    steps = np.diff(radius * _CORNERS[shape], axis=0, prepend=0)
    return "m" + " ".join(f"{x:.2f} {y:.2f}" for x, y in steps) + "z"


class Canvas:
    """A drawing, whose size can grow until it is rendered."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._elements: list[str] = []

    def add(self, tag: str, text: str = "", **attributes: object) -> None:
        """Add an element. An underscore in an attribute's name stands for a hyphen."""
        content = escape(printable(text), quote=False)
        self._elements.append(f"<{tag}{_attributes(attributes)}>{content}</{tag}>")

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "start",
        *,
        size: float = FONT,
        upright: bool = False,
        **style: object,
    ) -> None:
        """Write a line whose middle is at height `y`. An `upright` one reads from the bottom."""
        turn = f"rotate(-90 {x:.1f} {y:.1f})" if upright else None
        place = {"x": x, "y": y + 0.35 * size, "transform": turn}
        self.add("text", text, **place, text_anchor=anchor, font_size=size, **style)

    def line(
        self,
        xs: Iterable[float],
        ys: Iterable[float],
        colour: str = MUTED,
        width: float = 1,
        *,
        dashed: bool = False,
    ) -> None:
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
        pen = {
            "stroke": colour,
            "stroke_width": width,
            "stroke_dasharray": "5 3" if dashed else None,
        }
        self.add("polyline", "", points=points, fill="none", **pen)

    def rectangle(self, x: float, y: float, width: float, height: float, fill: str) -> None:
        self.add("rect", x=x, y=y, width=width, height=height, fill=fill)

    def marks(
        self,
        xs: Iterable[float],
        ys: Iterable[float],
        colour: str,
        shape: str = "o",
        radius: float = 4,
        *,
        hollow: bool = False,
    ) -> None:
        """Draw a mark at each place, all as one path."""
        outline = _outline(shape, radius)
        if path := "".join(f"M{x:.1f} {y:.1f}{outline}" for x, y in zip(xs, ys, strict=True)):
            edge, width = (colour, 1.4) if hollow else ("#fff", 0.5)
            fill = "#fff" if hollow else colour
            self.add("path", d=path, fill=fill, stroke=edge, stroke_width=width)

    def cloud(self, xs: np.ndarray, ys: np.ndarray, colour: str, diameter: float = 3) -> None:
        """Draw dots, but only one in each square of half a dot's width, as more would not show."""
        squares = np.round(2 * xs / diameter) + 1j * np.round(2 * ys / diameter)
        kept = np.unique(squares, return_index=True)[1]
        places = zip(xs[kept].tolist(), ys[kept].tolist(), strict=True)
        if path := "".join(f"M{x:.1f} {y:.1f}h.01" for x, y in places):
            self.add("path", d=path, stroke=colour, stroke_width=diameter, stroke_linecap="round")

    def legend(self, entries: Sequence[tuple[str, str, str]], left: float = 12) -> None:
        """Add labels, each with a colour and a shape, under all that is drawn."""
        widths = [30 + text_width(label) for label, _, _ in entries]
        if left + sum(widths) > self.width:
            widths = [max(widths, default=0)] * len(widths)
        self.width = max(self.width, left + max(widths, default=0))
        x = np.inf
        for (label, colour, shape), width in zip(entries, widths, strict=True):
            if x + width > self.width:
                x, self.height = left, self.height + LEGEND_LINE
            self.marks([x + 5], [self.height - 9], colour, shape)
            self.text(x + 15, self.height - 9, label)
            x += width

    def render(self) -> str:
        width, height = round(self.width), round(self.height)
        return (
            '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
            f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" fill="{INK}" '
            'font-family="Arial, Helvetica, Liberation Sans, sans-serif">\n'
            f'<rect width="{width}" height="{height}" fill="#fff"/>\n'
            + "\n".join(self._elements)
            + "\n</svg>\n"
        )


def data_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
