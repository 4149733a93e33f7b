"""Can the p-values be believed? False-positive rates on null data made from the data itself."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from math import comb
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.model import pair_model
from hdmc_core._inference.manova import global_tests
from hdmc_core._inference.pairwise import pair_tests
from hdmc_core._planning.null_model import NullModel
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.gram import is_tall
from hdmc_core._summary.inner_products import Coordinates, Gram
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._util.base import InputError, Label, Seed, UnavailableError, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.linalg import TINY
from hdmc_core._util.tables import Table, rejects

DRAWS_PER_JOB = 50
MOST_COMPARISONS = 10
# With fewer distinct splits than this, a rate near 5% cannot be told from one near 10%.
FEWEST_SPLITS = 100

# A real group is split no more unevenly than this, so that the closed forms can run.
SMALLEST_PART = 4
# A rate is called liberal when it lies this many Monte Carlo errors above the level.
LIBERAL_FROM = 3
# Below this size, a group's spectrum is too rough to simulate from with confidence.
ROUGH_BELOW = 5


class _Key(NamedTuple):
    """What identifies a row of the table."""

    source: str
    test: str
    setting: str
    method: str


# A test, its p-value, and whether it gives the verdict
_Outcome = tuple[_Key, float, bool]


class _Plans(NamedTuple):
    """The plans of the run's own global test and of its pairs, which decide their schemes."""

    overall: Plan
    pairs: Plan

    def keyed(self, *key: int) -> "_Plans":
        return _Plans(self.overall.keyed(*key), self.pairs.keyed(*key))


def _outcomes(source: str, test: str, setting: str, table: Table) -> Iterator[_Outcome]:
    for row in table.rows:
        yield _Key(source, test, setting, row["method"]), row["p_value"], row["primary"]


class _Split(NamedTuple):
    """Null data from one real group, divided at random into `first` samples and the rest."""

    group: int
    first: int

    def test(self, moments: Moments, plans: _Plans) -> Iterator[_Outcome]:
        members = np.flatnonzero(moments.codes == self.group)
        rows = np.random.default_rng(plans.pairs.seed).permutation(members)
        sizes = np.array([self.first, len(rows) - self.first])
        geometry = moments.geometry.take(rows)
        if isinstance(moments.geometry, Coordinates):
            part = Coordinates(moments.geometry.matrix[rows])
            geometry = part if is_tall(len(rows), part.matrix.shape[1], 2) else Gram(part.dense())
        origin, design = moments.origin.take(rows), moments.design.take(rows)
        halves = Moments.of_sorted(geometry, sizes, origin, design, [0, 1])
        setting = f"{moments.labels[self.group]} ({sizes[0]} + {sizes[1]})"
        with suppress(UnavailableError):  # a split that blocks leave nothing to compare in
            pair_model(halves, (0, 1))
            table = pair_tests(halves, [(0, 1)], plans.pairs)
            yield from _outcomes("split", "pairwise", setting, table)


class _Simulation(NamedTuple):
    """Null data for the whole design, drawn from `model`."""

    model: NullModel
    pairs: list[Pair]

    def test(self, moments: Moments, plans: _Plans) -> Iterator[_Outcome]:
        null = self.model.draw(moments, np.random.default_rng(plans.pairs.seed))
        overall = global_tests(null, plans.overall.keyed(1))
        yield from _outcomes("simulation", "global", "all groups", overall)
        for pair in self.pairs:
            setting = "{target} vs {reference}".format_map(null.named(pair))
            table = pair_tests(null, [pair], plans.pairs)
            yield from _outcomes("simulation", "pairwise", setting, table)


def _run(moments: Moments, job: tuple[_Split | _Simulation, _Plans, int]) -> list[_Outcome]:
    source, plans, draws = job
    return [
        outcome for draw in range(draws) for outcome in source.test(moments, plans.keyed(draw + 1))
    ]


def _hardest(moments: Moments, pairs: list[Pair]) -> list[Pair]:
    """The comparisons whose two means are known with the most unequal precision."""
    noise = np.log(np.maximum(moments.spreads / moments.sizes, TINY))
    return sorted(sorted(pairs, key=lambda p: -abs(noise[p[0]] - noise[p[1]]))[:MOST_COMPARISONS])


def _splits(moments: Moments, pairs: list[Pair]) -> tuple[list[_Split], list[Label]]:
    """Split the largest groups as unevenly as the most uneven pair, and name those too small."""
    share = min(moments.sizes[list(pair)].min() / moments.sizes[list(pair)].sum() for pair in pairs)
    splits, small = [], []
    for g in np.argsort(-moments.sizes, kind="stable")[:MOST_COMPARISONS].tolist():
        n = int(moments.sizes[g])
        first = min(n // 2, max(SMALLEST_PART, round(share * n)))
        if first >= 2 and comb(n, first) >= FEWEST_SPLITS:
            splits.append(_Split(g, first))
        else:
            small.append(moments.labels[g])
    return splits, small


def calibrate(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    draws: int = 1000,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Measure how often each method rejects a true null, on data like this study's.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    control : label, optional
        Compare each group with this one, instead of all pairs.
    alpha : float, default 0.05
        The level that unadjusted p-values are compared with.
    draws : int, default 1000
        Null data sets for each setting.
    resamples : int, optional
        As it was given to the tests. With 0 the verdict is a closed form.
    rng : int or numpy.random.Generator, default 0
        Seeds the resampling.

    Returns
    -------
    DataFrame
        One row for each setting and method.

        ``source``
            "split" divides one real group at random, as unevenly as the most uneven comparison.
            That keeps the data's real shape, but has equal spreads. "simulation" draws normal data
            with each group's size, estimated spectrum and spread.
        ``test``, ``setting``, ``method``, ``primary``
            What was tested, and whether that method gives the verdict.
        ``rate``, ``std_error``, ``draws``
            The share rejected, its Monte Carlo error, and the number of null data sets.
        ``liberal``
            Whether the rate is more than three such errors above `alpha`.

    Notes
    -----
    Each null data set gets the test that the study itself gets, with the same choice of scheme.
    Only the number of resamples is smaller. The method is hdmc's own.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(20, 200))
    >>> x[:10] += 1
    >>> summary = hd.summarize(x, np.repeat(["A", "B"], 10))
    >>> table = hd.calibrate(summary, draws=40).query("primary")
    >>> bool((table["rate"] < 0.2).all())
    True
    """
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws is {draws}. Give a positive whole number, such as 1000.")
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    plans = _Plans(
        overall=Plan.make(resamples, rng, alpha=alpha).shortened(alpha),
        pairs=Plan.make(resamples, rng, len(pairs), alpha).shortened(alpha),
    )
    splits, small = _splits(moments, pairs)
    sources = [_Simulation(NullModel.fit(moments), _hardest(moments, pairs)), *splits]
    jobs = [
        (source, plans.keyed(i, start + 1), min(DRAWS_PER_JOB, draws - start))
        for i, source in enumerate(sources)
        for start in range(0, draws, DRAWS_PER_JOB)
    ]
    rejected: dict[_Key, list[bool]] = defaultdict(list)
    verdicts = set()
    for outcomes in run_jobs(_run, moments, jobs):
        for key, p_value, primary in outcomes:
            rejected[key].append(rejects(p_value, alpha))
            if primary:
                verdicts.add(key)
    table = Table(*_Key._fields, "rate", "std_error", "draws", "liberal", "primary")
    for key, flags in rejected.items():
        rate, count = float(np.mean(flags)), len(flags)
        table.add(
            **key._asdict(),
            primary=key in verdicts,
            rate=rate,
            std_error=np.sqrt(rate * (1 - rate) / count),
            draws=count,
            liberal=bool(rate > alpha + LIBERAL_FROM * np.sqrt(alpha * (1 - alpha) / count)),
        )
    _add_notes(table, moments, small, len(pairs))
    return table.frame()


def _add_notes(table: Table, moments: Moments, small: list[Label], comparisons: int) -> None:
    if small:
        table.note(
            "warning",
            f"The groups {listing(small)} are too small to tell from null splits: they can be "
            f"divided in fewer than {FEWEST_SPLITS} ways.",
        )
    elif not any(row["source"] == "split" for row in table.rows):
        table.note("warning", "No null split can be tested: the blocks leave nothing to compare.")
    if moments.sizes.min() < ROUGH_BELOW:
        table.note(
            "warning",
            f"Spectra from groups of fewer than {ROUGH_BELOW} samples are rough, so read the "
            "simulation as a hint.",
        )
    if max(comparisons, moments.k) > MOST_COMPARISONS:
        table.note(
            "info",
            f"Only the {MOST_COMPARISONS} largest groups were split, and the {MOST_COMPARISONS} "
            "most uneven comparisons simulated.",
        )
