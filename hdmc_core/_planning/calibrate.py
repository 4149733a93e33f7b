"""Can the p-values be believed? False-positive rates on null data made from the data itself."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import ceil, comb
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._inference.manova import GLOBAL_TESTS
from hdmc_core._inference.pairwise import pair_tests
from hdmc_core._planning.null_model import NullModel
from hdmc_core._resampling.schemes import NullRatio, Plan
from hdmc_core._summary.gram import is_tall
from hdmc_core._summary.hypothesis import global_model, pair_model
from hdmc_core._summary.inner_products import Coordinates, Gram
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._util.base import InputError, Label, Seed, UnavailableError, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.tables import Table

DRAWS_PER_JOB = 50
MOST_COMPARISONS = 10
# With fewer distinct splits than this, a rate near 5% cannot be told from one near 10%.
FEWEST_SPLITS = 100

# (source, test, setting, method) and its p-value
_Outcome = tuple[tuple[str, str, str, str], float]


class _Job(NamedTuple):
    """Split `group` into `first` samples and the rest or, if it is None, simulate from `model`."""

    plan: Plan
    draws: int
    pairs: list[Pair]
    model: NullModel | None = None
    group: int | None = None
    first: int = 0


def _split(moments: Moments, group: int, first: int, plan: Plan) -> Iterator[_Outcome]:
    rows = np.random.default_rng(plan.seed).permutation(np.flatnonzero(moments.codes == group))
    sizes = np.array([first, len(rows) - first])
    geometry = moments.geometry.take(rows)
    if isinstance(moments.geometry, Coordinates):
        part = Coordinates(moments.geometry.matrix[rows])
        geometry = part if is_tall(len(rows), part.matrix.shape[1], 2) else Gram(part.dense())
    origin, design = moments.origin.take(rows), moments.design.take(rows)
    halves = Moments.of_sorted(geometry, sizes, origin, design, [0, 1])
    setting = f"{moments.labels[group]} ({sizes[0]} + {sizes[1]})"
    with suppress(UnavailableError):  # a split that blocks leave nothing to compare in
        pair_model(halves, (0, 1))
        for row in pair_tests(halves, [(0, 1)], plan).rows:
            yield ("split", "pairwise", setting, row["method"]), row["p_value"]


def _simulate(
    moments: Moments, model: NullModel, pairs: list[Pair], plan: Plan
) -> Iterator[_Outcome]:
    null = model.draw(moments, np.random.default_rng(plan.seed))
    tests = {
        "resampling": lambda m: NullRatio(m, global_model(m), plan.keyed(1)).test(),
        **GLOBAL_TESTS,
    }
    for method, test in tests.items():
        with suppress(UnavailableError):
            yield ("simulation", "global", "all groups", method), test(null).p_value
    for row in pair_tests(null, pairs, plan).rows:
        setting = f"{row['target']} vs {row['reference']}"
        yield ("simulation", "pairwise", setting, row["method"]), row["p_value"]


def _run(moments: Moments, job: _Job) -> list[_Outcome]:
    outcomes: list[_Outcome] = []
    for draw in range(job.draws):
        if job.model is not None:
            outcomes += _simulate(moments, job.model, job.pairs, job.plan.keyed(draw + 1))
        elif job.group is not None:
            outcomes += _split(moments, job.group, job.first, job.plan.keyed(draw + 1))
    return outcomes


def _hardest(moments: Moments, pairs: list[Pair]) -> list[Pair]:
    """The comparisons whose two means are known with the most unequal precision."""
    noise = np.log(np.maximum(moments.spreads / moments.sizes, 1e-300))
    return sorted(sorted(pairs, key=lambda p: -abs(noise[p[0]] - noise[p[1]]))[:MOST_COMPARISONS])


def calibrate(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Measure how often each method's unadjusted p-value is at most `alpha` under a true null.

    `source` "split" divides one real group at random, as unevenly as the design's most uneven
    comparison. That keeps the data's real shape but has equal spreads. "simulation" draws
    normal data with each group's size, estimated spectrum and spread. `std_error` is the Monte
    Carlo error of `rate`, and `liberal` marks a rate more than three such errors above `alpha`.
    """
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws is {draws}. Give a positive whole number, such as 1000.")
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    each = ceil(10 / alpha) - 1 if alpha > 0 else 0
    plan = replace(Plan.make(None, rng, len(pairs), alpha), resamples=each, most=each)
    table = Table("source", "test", "setting", "method", "rate", "std_error", "draws", "liberal")
    share = min(moments.sizes[list(pair)].min() / moments.sizes[list(pair)].sum() for pair in pairs)
    settings, small = [_Job(plan, 0, _hardest(moments, pairs), NullModel.fit(moments))], []
    for g in np.argsort(-moments.sizes, kind="stable")[:MOST_COMPARISONS].tolist():
        n = int(moments.sizes[g])
        first = min(n // 2, max(4, round(share * n)))
        if first >= 2 and comb(n, first) >= FEWEST_SPLITS:
            settings.append(_Job(plan, 0, [], group=g, first=first))
        else:
            small.append(moments.labels[g])
    jobs = [
        job._replace(plan=plan.keyed(i, start + 1), draws=min(DRAWS_PER_JOB, draws - start))
        for i, job in enumerate(settings)
        for start in range(0, draws, DRAWS_PER_JOB)
    ]
    rejected = defaultdict(list)
    for outcomes in run_jobs(_run, moments, jobs):
        for key, p_value in outcomes:
            rejected[key].append(p_value <= alpha * (1 + 1e-12))
    for key, flags in rejected.items():
        rate, count = float(np.mean(flags)), len(flags)
        table.add(
            **dict(zip(table.columns[:4], key, strict=True)),
            rate=rate,
            std_error=np.sqrt(rate * (1 - rate) / count),
            draws=count,
            liberal=bool(rate > alpha + 3 * np.sqrt(alpha * (1 - alpha) / count)),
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
    if moments.sizes.min() < 5:
        table.note(
            "warning",
            "Spectra from groups of fewer than 5 samples are rough, so read the simulation as a "
            "hint.",
        )
    if max(comparisons, moments.k) > MOST_COMPARISONS:
        table.note(
            "info",
            f"Only the {MOST_COMPARISONS} largest groups were split, and the {MOST_COMPARISONS} "
            "most uneven comparisons simulated.",
        )
