"""Level and power of the terms of repeated and two-factor designs, on real samples."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import leukaemia_coordinates
from hdmc_core._design.hypotheses import terms_of
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.gram import split_gram, with_centre_rows
from hdmc_core.blockwise import Variables

Outcome = dict[str, float]
RESAMPLES = 199
TERMS = ("arm", "time", "arm:time")


@dataclass(frozen=True)
class Trial:
    """Two arms of subjects, seen at each visit.

    The first arm's samples have `spread` times the other's standard deviation. A sample is run up
    to `most_runs` times, and `missed` visits are lost. Without `repeated`, no subject is seen
    twice. With `trend`, time is a number and not a factor.
    """

    arms: tuple[int, int]
    visits: int = 2
    spread: float = 1
    most_runs: int = 1
    missed: int = 0
    batches: bool = False
    repeated: bool = True
    trend: bool = False

    def sheet(self, rng: Generator) -> pd.DataFrame:
        arm = np.repeat([0, 1], self.arms)
        sheet = pd.DataFrame(
            [(s, a, t) for s, a in enumerate(arm) for t in range(self.visits)],
            columns=["subject", "arm", "time"],
        )
        # Alternately from each arm, each of a few subjects loses one visit.
        losers = np.array([i // 2 + i % 2 * self.arms[0] for i in range(self.missed)], int)
        sheet = sheet.drop(losers * self.visits + rng.integers(self.visits, size=self.missed))
        sheet["visit"] = np.arange(len(sheet))
        sheet["batch"] = (sheet["subject"] % 4 == 0) ^ (sheet["arm"] == 0)
        if not self.repeated:
            sheet["subject"] = sheet["visit"]
        runs = rng.integers(1, self.most_runs + 1, len(sheet))
        return sheet.loc[sheet.index.repeat(runs)].reset_index(drop=True)

    def noise(self, rng: Generator, sheet: pd.DataFrame) -> np.ndarray:
        """Each subject, visit and run adds a different real sample. Runs add a quarter as much."""
        samples = iter(rng.permutation(leukaemia_coordinates()))

        def effects(codes: pd.Series) -> np.ndarray:
            return np.stack([next(samples) for _ in range(codes.max() + 1)])[codes]

        x = effects(sheet["visit"])
        if self.repeated:
            x += effects(sheet["subject"])
        if self.most_runs > 1:
            x += effects(sheet.index.to_series()) / 2
        x *= np.where(sheet["arm"] == 0, self.spread, 1)[:, None]
        return x + self.batches * effects(sheet["batch"].astype(int))

    def p_value(self, x: np.ndarray, sheet: pd.DataFrame, term: str, rng: Generator) -> float:
        """The resampled p-value of `term_test`, without the other terms, methods and sizes."""
        variables = Variables(
            sheet["arm"],
            sheet[["batch"] if self.batches else []],
            subject=sheet["subject"] if self.repeated else None,
            factor=None if self.trend else sheet["time"],
            trend=sheet["time"] if self.trend else None,
        )
        rows = with_centre_rows(x)
        moments = arrange(*split_gram(rows @ rows.T), variables)
        reduction = reduce_to_units(moments, terms_of(moments)[TERMS.index(term)].hypothesis)
        return resample(reduction.units, reduction.model, Plan.make(RESAMPLES, rng)).p_value


def _effects(rng: Generator, sheet: pd.DataFrame) -> dict[str, np.ndarray]:
    """Effects of the size of a real sample, each of which leaves the other two terms null."""
    arm = sheet[["arm"]].to_numpy() - 0.5
    time = sheet[["time"]].to_numpy() - sheet["time"].max() / 2
    directions = rng.choice(leukaemia_coordinates(), 3, replace=False)
    return dict(zip(TERMS, np.stack([arm, time, arm * time]) * directions[:, None], strict=True))


def level(trial: Trial, rng: Generator) -> Outcome:
    sheet = trial.sheet(rng)
    noise, effects = trial.noise(rng, sheet), _effects(rng, sheet)
    outcome = {}
    for term in TERMS:
        x = noise + sum(effect for other, effect in effects.items() if other != term)
        outcome[f"`{term}`"] = trial.p_value(x, sheet, term, rng) <= 0.05
    return outcome


def beside_change_scores(trial: Trial, size: float, rng: Generator) -> Outcome:
    sheet = trial.sheet(rng)
    effects = _effects(rng, sheet)
    x = trial.noise(rng, sheet) + effects["arm"] + effects["time"] + size * effects["arm:time"]
    changes = hd.summarize(x[1::2] - x[::2], sheet["arm"].to_numpy()[::2])
    by_hand = hd.manova(changes, resamples=RESAMPLES, rng=rng).query("primary")["p_value"].item()
    return {
        "`arm:time`": trial.p_value(x, sheet, "arm:time", rng) <= 0.05,
        "Change scores": by_hand <= 0.05,
    }


TRIALS = {
    "4 + 4 subjects, 2 visits": Trial((4, 4)),
    "6 + 6, 3 visits, 2 batches": Trial((6, 6), 3, batches=True),
    "5 + 5, 2 visits, 1 to 3 runs of each": Trial((5, 5), most_runs=3),
    "6 + 6, 3 visits, 2 missed": Trial((6, 6), 3, missed=2),
    "6 + 6, 4 visits, 8 missed": Trial((6, 6), 4, missed=8),
    "5 + 10, 2 visits, SD 2:1": Trial((5, 10), spread=2),
    "No subjects, cells of 4, 4, 9, 9 less 2": Trial((4, 9), missed=2, repeated=False),
    "No subjects, cells of 5, 5, 10, 10, SD 2:1": Trial((5, 10), spread=2, repeated=False),
    "6 + 6, time as a trend over 4 visits": Trial((6, 6), 4, trend=True),
}
SECTIONS = {
    "terms": [Study(name, partial(level, trial)) for name, trial in TRIALS.items()],
    "change-scores": [
        Study(f"{n} + {n} subjects", partial(beside_change_scores, Trial((n, n)), size), 500)
        for n, size in ((4, 1.0), (8, 0.7))
    ],
}


def main() -> None:
    options = arguments(__doc__, SECTIONS)
    for name in options.only:
        means = pd.DataFrame([result.mean() for result in simulate(SECTIONS[name])])
        rows = [
            (study.name, *(f"{rate:.3f}" for rate in row))
            for study, row in zip(SECTIONS[name], means.to_numpy(), strict=True)
        ]
        publish("validation.md", name, markdown(["Design", *means.columns], rows), options.write)


if __name__ == "__main__":
    main()
