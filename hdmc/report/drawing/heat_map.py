"""A grid of shaded cells, with its labels, a colour bar, and strips and a tree above it."""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from hdmc.report.drawing.axes import Scale
from hdmc.report.drawing.canvas import SMALL_FONT, Canvas, stretch, text_width, widest
from hdmc.report.drawing.colours import INK, shade

# More cells than this are one embedded image, which is far smaller than their rectangles.
MAX_RECTANGLES = 900
# An image has about this many pixels to a side, so that a viewer's smoothing does not blur it.
IMAGE_PIXELS = 1200
GRID_WIDTH, LARGEST_CELL, LABELLED_CELL = 340, 34, 11
STRIP, TREE = 11, 40
BAR_WIDTH, BAR_HEIGHT, BAR_STEPS = 170, 9, 34


def png(pixels: np.ndarray) -> bytes:
    """Encode rows × columns × (red, green, blue) bytes."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        checksum = zlib.crc32(kind + data)
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum)

    height, width, _ = pixels.shape
    rows = pixels.reshape(height, -1)
    # Filter 2 stores each row's difference from the one above, so that repeated rows cost nothing.
    differences = np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))
    lines = np.insert(differences, 0, 2, axis=1)
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    image = chunk(b"IDAT", zlib.compress(lines.tobytes()))
    return b"\x89PNG\r\n\x1a\n" + header + image + chunk(b"IEND", b"")


class HeatMap:
    """Rows × columns of values. An empty list of names leaves that side without labels."""

    def __init__(
        self,
        values: np.ndarray,
        rows: Sequence[str],
        columns: Sequence[str],
        scale: Scale,
        ramp: Sequence[str],
        *,
        headroom: float = 0,
        row_height: float | None = None,
        blank: int = 255,
    ) -> None:
        n_rows, n_columns = values.shape
        least, (wider, taller) = LABELLED_CELL if columns else 0, stretch.get()
        usual = max(least, min(LARGEST_CELL, GRID_WIDTH / n_columns))
        self.cell_width = max(least, usual * wider)
        self.cell_height = max(LABELLED_CELL if rows else 0, (row_height or usual) * taller)
        self.left, self.top = 14 + widest(rows, SMALL_FONT), 8 + headroom
        self.width, self.height = n_columns * self.cell_width, n_rows * self.cell_height
        self.canvas = Canvas(self.left + self.width + 14, self.top + self.height + 8)
        self._draw_cells(shade(scale.share(values), ramp, blank))
        for i, name in enumerate(rows):
            self.canvas.text(self.left - 5, self.y(i), name, "end", size=SMALL_FONT)
        below = self.top + self.height + 5
        for j, name in enumerate(columns):
            self.canvas.text(self.x(j), below, name, "end", size=SMALL_FONT, upright=True)
        self.canvas.height += widest(columns, SMALL_FONT)
        self._draw_bar(scale, ramp)

    def x(self, column: float) -> float:
        return self.left + (column + 0.5) * self.cell_width

    def y(self, row: float) -> float:
        return self.top + (row + 0.5) * self.cell_height

    def _tile(self, x: float, y: float, width: float, height: float, fill: str) -> None:
        place = {"x": x, "y": y, "width": width, "height": height}
        self.canvas.add("rect", "", **place, fill=fill, shape_rendering="crispEdges")

    def _draw_cells(self, colours: np.ndarray) -> None:
        n_rows, n_columns, _ = colours.shape
        if n_rows * n_columns <= MAX_RECTANGLES:
            for i, j in np.ndindex(n_rows, n_columns):
                x, y, fill = self.x(j - 0.5), self.y(i - 0.5), f"#{colours[i, j].tobytes().hex()}"
                self._tile(x, y, self.cell_width, self.cell_height, fill)
            return
        for axis, cells in enumerate((n_rows, n_columns)):
            colours = colours.repeat(max(1, IMAGE_PIXELS // cells), axis)
        image = {"xlink:href": "data:image/png;base64," + base64.b64encode(png(colours)).decode()}
        place = {"x": self.left, "y": self.top, "width": self.width, "height": self.height}
        self.canvas.add("image", "", **place, preserveAspectRatio="none", **image)

    def _draw_bar(self, scale: Scale, ramp: Sequence[str]) -> None:
        canvas, top, step = self.canvas, self.canvas.height + 24, BAR_WIDTH / BAR_STEPS
        canvas.text(self.left, top - 10, scale.title)
        for i, colour in enumerate(shade(np.linspace(0, 1, BAR_STEPS), ramp)):
            self._tile(self.left + i * step, top, step, BAR_HEIGHT, f"#{colour.tobytes().hex()}")
        ticks = list(scale.ticks.items())
        is_crowded = len(ticks) * (widest(scale.ticks.values(), SMALL_FONT) + 8) > BAR_WIDTH
        for value, label in ticks[:: 2 if is_crowded else 1]:
            x = self.left + float(scale.share(value)) * BAR_WIDTH
            canvas.line([x, x], [top + BAR_HEIGHT, top + BAR_HEIGHT + 3])
            canvas.text(x, top + BAR_HEIGHT + 11, label, "middle", size=SMALL_FONT)
        canvas.width = max(canvas.width, self.left + max(BAR_WIDTH, text_width(scale.title)) + 14)
        canvas.height = top + BAR_HEIGHT + 24

    def strip(self, colours: Sequence[str], level: int = 0) -> None:
        """Colour each column in a strip above the grid. Level 1 lies above level 0."""
        top = self.top - (level + 1) * STRIP
        for j, colour in enumerate(colours):
            self._tile(self.x(j - 0.5), top, self.cell_width, STRIP - 3, colour)

    def tree(self, merges: np.ndarray, order: np.ndarray) -> None:
        """Draw SciPy's linkage above one strip. `order` lists the leaves from the left."""
        base, tallest = self.top - STRIP - 2, merges[:, 2].max() or 1
        nodes = [(self.x(column), base) for column in np.argsort(order)]
        for first, second, height, _ in merges:
            (x1, y1), (x2, y2) = nodes[int(first)], nodes[int(second)]
            y = base - TREE * height / tallest
            self.canvas.line([x1, x1, x2, x2], [y1, y, y, y2], INK, 0.7)
            nodes.append(((x1 + x2) / 2, y))
