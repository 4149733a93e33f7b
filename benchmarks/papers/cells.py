"""A published figure, and how far ours lies from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness import Draw, Study


class Comparison(NamedTuple):
    table: str
    setting: str
    quantity: str
    published: str
    ours: float
    error: float

    @property
    def gap(self) -> float:
        """In combined standard errors."""
        return (self.ours - float(self.published)) / self.error


@dataclass(frozen=True)
class Setting:
    """One simulation. `published` maps each quantity to its printed value, as text.

    The paper averaged `their_draws` draws; a formula, which needs no simulation, has `draws=1`.
    """

    table: str
    name: str
    draw: Draw
    published: dict[str, str]
    their_draws: int
    draws: int = 2000

    def study(self, draws: int | None = None) -> Study:
        return Study(f"{self.table} {self.name}", self.draw, min(self.draws, draws or self.draws))

    def compare(self, results: pd.DataFrame) -> list[Comparison]:
        """The error combines both Monte Carlo errors and the rounding of the printed value."""
        rows = []
        for quantity, printed in self.published.items():
            values = results[quantity].to_numpy()
            ours = theirs = values.var()
            if np.isin(values, (0, 1)).all():
                theirs = float(printed) * (1 - float(printed))
                ours = max(ours, theirs) if ours == 0 else ours
            rounding = 10.0 ** -len(printed.partition(".")[2]) / np.sqrt(12)
            error = np.sqrt(ours / len(values) + theirs / self.their_draws + rounding**2)
            rows.append(Comparison(self.table, self.name, quantity, printed, values.mean(), error))
        return rows


def printed(quantities: tuple[str, ...], values: str) -> dict[str, str]:
    return dict(zip(quantities, values.split(), strict=True))
