"""Can the p-values be believed? False-positive rates on null data made from the data itself."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from math import comb
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.hypotheses import Comparison, pair_comparisons, pair_hypothesis, terms_of
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.units import WITHIN, Reduction
from hdmc_core._features.fit import Fit
from hdmc_core._features.sparse import Sparse, sparse_tests
from hdmc_core._inference.families import GLOBAL_METHODS, PAIR_METHODS, Methods, run_methods
from hdmc_core._planning.null_model import FlippedResiduals, NullModel, evenly_spaced
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.gram import is_tall
from hdmc_core._summary.inner_products import Coordinates, Gram
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.slabs import InMemory
from hdmc_core._util import Array, InputError, Label, Seed, Test, UnavailableError, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.linalg import TINY
from hdmc_core._util.tables import TableBuilder, rejects

DRAWS_PER_JOB = 50
MAX_COMPARISONS = 10
# With fewer distinct splits than this, a rate near 5% cannot be told from one near 10%.
MIN_SPLITS = 100

# A real group is split no more unevenly than this, so that the closed forms can run.
MIN_SPLIT_GROUP_SIZE = 4
# A rate is called liberal when it lies this many Monte Carlo errors above the level.
MIN_ERRORS_TO_CALL_LIBERAL = 3
# Below this size, a group's spectrum is too rough to simulate from with confidence.
MIN_GROUP_FOR_SPECTRUM = 5
ROUGH_CALIBRATION = Check(
    "rough-calibration",
    Topic.RESULTS,
    Bearing.ASIDE,
    meaning="The groups are too small, or the design too complex, to measure type I error well.",
    harmless="Only the study's own tests are of interest: they are not affected.",
    action="Read the rates as a hint, or calibrate on a larger study of the same assay.",
)


class _Key(NamedTuple):
    """What identifies a row of the table."""

    source: str
    test: str
    setting: str
    method: str


# A test, its p-value, and whether it gives the verdict
_Outcome = tuple[_Key, float, bool]


class _Question(NamedTuple):
    """One of the study's own tests: its hypothesis, its plan, and so its choice of scheme."""

    test: str
    setting: str
    reduction: Reduction
    plan: Plan
    methods: Methods
    parts: Sequence[Comparison]

    def outcomes(
        self, source: str, units: Moments, seed: tuple[int, ...], sparse: Sparse | None
    ) -> Iterator[_Outcome]:
        """Ask it of other data with the same design."""
        reduction = replace(self.reduction, units=units)
        outcome = run_methods(reduction, self.plan.keyed(*seed), self.methods)
        outcome = outcome.with_sparse(sparse, self.methods)
        for method, test in outcome.tests.items():
            if isinstance(test, Test):
                key = _Key(source, self.test, self.setting, method)
                yield key, test.p_value, method == outcome.verdict(self.methods)


class _Features(NamedTuple):
    """The study's features, as sorted samples or units × features, for the sparse test."""

    values: Array
    moderation: str

    def test(
        self, moments: Moments, values: Array, questions: list[_Question]
    ) -> list[Sparse | None]:
        moments = replace(moments, origin=replace(moments.origin, n_features=values.shape[1]))
        families = [question.parts for question in questions]
        data = InMemory(values, np.argsort(moments.order))
        return sparse_tests(Fit(moments, data, self.moderation), families)


class _Split(NamedTuple):
    """Null data from one real group of units, divided at random into `first` and the rest."""

    units: Moments
    label: Label
    group: int
    first: int
    plan: Plan
    features: _Features | None

    def draw(self, seed: tuple[int, ...]) -> Iterator[_Outcome]:
        units = self.units
        members = np.flatnonzero(units.codes == self.group)
        rows = np.random.default_rng([*self.plan.seed, *seed]).permutation(members)
        sizes = np.array([self.first, len(rows) - self.first])
        geometry = units.geometry.take(rows)
        if isinstance(units.geometry, Coordinates):
            part = Coordinates(units.geometry.matrix[rows])
            geometry = part if is_tall(len(rows), part.matrix.shape[1], 2) else Gram(part.dense())
        origin, design = units.origin.take(rows), units.design.take(rows)
        halves = Moments.of_sorted(geometry, sizes, origin, design, [0, 1])
        setting = f"{self.label} ({sizes[0]} + {sizes[1]})"
        with suppress(UnavailableError):  # a split that blocks leave nothing to compare in
            parts = pair_comparisons(halves, None)
            reduction = reduce_to_units(halves, parts[0].hypothesis)
            question = _Question("pairwise", setting, reduction, self.plan, PAIR_METHODS, parts)
            sparse = None
            if self.features:
                (sparse,) = self.features.test(halves, self.features.values[rows], [question])
            yield from question.outcomes("split", halves, (*seed, 1), sparse)


class _Simulation(NamedTuple):
    """Null data drawn from `model`, for questions that are all about the same units.

    That has no features, so the sparse tests are made on `flipped`, in the design of `moments`.
    """

    model: NullModel
    questions: list[_Question]
    moments: Moments
    features: _Features | None
    flipped: FlippedResiduals | None

    def draw(self, seed: tuple[int, ...]) -> Iterator[_Outcome]:
        first = self.questions[0]
        rng = np.random.default_rng([*first.plan.seed, *seed])
        null = self.model.draw(first.reduction.units, rng)
        sparse: list[Sparse | None] = [None] * len(self.questions)
        if self.features and self.flipped:
            sparse = self.features.test(self.moments, self.flipped.draw(rng), self.questions)
        for i, question in enumerate(self.questions):
            yield from question.outcomes("simulation", null, (*seed, i + 1), sparse[i])


def _run(sources: list[_Split | _Simulation], job: tuple[int, range]) -> list[_Outcome]:
    source, draws = job
    return [outcome for draw in draws for outcome in sources[source].draw((source + 1, draw + 1))]


def _hardest(moments: Moments, pairs: list[Pair]) -> list[Pair]:
    """The comparisons whose two means are known with the most unequal precision."""
    noise = np.log(np.maximum(moments.spreads / moments.subject_counts, TINY))
    return sorted(sorted(pairs, key=lambda p: -abs(noise[p[0]] - noise[p[1]]))[:MAX_COMPARISONS])


def _questions(
    moments: Moments, control: Label | None, pairs: list[Pair], single: Plan, family: Plan
) -> list[_Question]:
    """Each term of the design, of which the groups' is the global test, and the hardest pairs."""
    asked = [
        ("term", term.name, term.hypothesis, single, GLOBAL_METHODS, term.parts)
        for term in terms_of(moments, control)
    ]
    if pairs:
        asked[0] = ("global", "all groups", *asked[0][2:])
    for pair in _hardest(moments, pairs):
        part = Comparison(moments.named(pair), pair_hypothesis(moments, pair))
        asked.append(("pairwise", part.title, part.hypothesis, family, PAIR_METHODS, [part]))
    questions = []
    for test, setting, hypothesis, plan, methods, parts in asked:
        with suppress(UnavailableError):  # the study itself has no such test
            reduction = reduce_to_units(moments, hypothesis)
            questions.append(_Question(test, setting, reduction, plan, methods, parts))
    return questions


def _simulations(
    moments: Moments, questions: list[_Question], features: _Features | None
) -> list[_Simulation]:
    by_units: dict[Moments, list[_Question]] = defaultdict(list)
    for question in questions:
        by_units[question.reduction.units].append(question)
    flipped = FlippedResiduals.fit(moments, features.values) if features else None
    return [
        _Simulation(NullModel.fit(units), own, moments, features, flipped)
        for units, own in by_units.items()
    ]


def _splits(
    moments: Moments, overall: Reduction, pairs: list[Pair], plan: Plan, features: _Features | None
) -> tuple[list[_Split], list[Label]]:
    """Split the largest groups as unevenly as the most uneven pair, and name those too small.

    That needs a design whose global test compares one group of units for each group of samples.
    """
    units = overall.units
    if not pairs or overall.weights is None or overall.error == WITHIN or units.k != moments.k:
        return [], []
    share = min(units.sizes[list(pair)].min() / units.sizes[list(pair)].sum() for pair in pairs)
    if features and overall.mapping is not None:
        features = features._replace(values=overall.mapping @ features.values)
    splits, small = [], []
    for g in np.argsort(-units.sizes, kind="stable")[:MAX_COMPARISONS].tolist():
        n = int(units.sizes[g])
        first = min(n // 2, max(MIN_SPLIT_GROUP_SIZE, round(share * n)))
        if first >= 2 and comb(n, first) >= MIN_SPLITS:
            splits.append(_Split(units, moments.labels[g], g, first, plan, features))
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
    schemes: str = "auto",
    x: Any = None,
    moderation: str = "auto",
) -> pd.DataFrame:
    """Measure how often each method rejects a true null, on data like this study's.

    Parameters
    ----------
    summary, control, rng, schemes, moderation
        As in `pairwise`.
    alpha : float, default 0.05
        The level that unadjusted p-values are compared with.
    draws : int, default 1000
        Null data sets for each setting.
    resamples : int, optional
        As it was given to the tests. With 0 the verdict is a closed form.
    x : array or DataFrame, optional
        The data that `summary` was made from. It adds `sparse` and `combined`, on at most
        500,000 of its values.

    Returns
    -------
    DataFrame
        One row for each setting and method.

        - ``source``: "split" divides one real group at random, as unevenly as the most uneven
          comparison. That keeps the data's real shape, but has equal spreads. "simulation" draws
          normal data with each group's size, estimated spectrum and spread.
        - ``test``, ``setting``, ``method``, ``primary``: what was tested, and whether that method
          gives the verdict.
        - ``rate``, ``std_error``, ``draws``: the share rejected, its Monte Carlo error, and the
          number of null data sets.
        - ``liberal``: whether the rate is more than three such errors above `alpha`.

    Notes
    -----
    Each null data set gets the test that the study itself gets, with the same choice of scheme.
    Only the number of resamples is smaller. With subjects, whole subjects are split or simulated.
    The method is hdmc's own.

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
    pairs = moments.comparisons(control) if moments.layout.group_name else []
    single = Plan.make(resamples, rng, alpha=alpha, schemes=schemes).shortened(alpha)
    family = Plan.make(resamples, rng, max(1, len(pairs)), alpha, schemes=schemes).shortened(alpha)
    questions = _questions(moments, control, pairs, single, family)
    features = None if x is None else _Features(evenly_spaced(moments, x), moderation)
    splits, small = _splits(moments, questions[0].reduction, pairs, family, features)
    sources: list[_Split | _Simulation] = [*_simulations(moments, questions, features), *splits]
    runs = [range(draws)[start : start + DRAWS_PER_JOB] for start in range(0, draws, DRAWS_PER_JOB)]
    jobs = list(product(range(len(sources)), runs))
    rejected: dict[_Key, list[bool]] = defaultdict(list)
    verdicts = set()
    for outcomes in run_jobs(_run, sources, jobs):
        for key, p_value, primary in outcomes:
            rejected[key].append(rejects(p_value, alpha))
            if primary:
                verdicts.add(key)
    table = TableBuilder(*_Key._fields, "rate", "std_error", "draws", "liberal", "primary")
    for key, flags in rejected.items():
        rate, count = float(np.mean(flags)), len(flags)
        error = np.sqrt(rate * (1 - rate) / count)
        most = alpha + MIN_ERRORS_TO_CALL_LIBERAL * np.sqrt(alpha * (1 - alpha) / count)
        cells = *key, rate, error, count, bool(rate > most), key in verdicts
        table.add(**dict(zip(table.columns, cells, strict=True)))
    _add_notes(table, moments, small, len(pairs))
    return table.frame()


def _add_notes(table: TableBuilder, moments: Moments, small: list[Label], comparisons: int) -> None:
    if small:
        table.warn(
            ROUGH_CALIBRATION,
            f"The groups {listing(small, 3)} allow fewer than {MIN_SPLITS} null splits, too few "
            "to measure the type I error. Go by the simulation, or calibrate on a larger study.",
        )
    elif not any(row["source"] == "split" for row in table.rows):
        table.warn(ROUGH_CALIBRATION, "This design allows no null split. Read the rates as a hint.")
    if moments.subject_counts.min() < MIN_GROUP_FOR_SPECTRUM:
        table.warn(
            ROUGH_CALIBRATION,
            f"The covariance is poorly estimated in groups of fewer than {MIN_GROUP_FOR_SPECTRUM} "
            "samples. Read the simulated type I error as a hint.",
        )
    if max(comparisons, moments.k) > MAX_COMPARISONS:
        table.note(
            f"Only the {MAX_COMPARISONS} largest groups were split, and the {MAX_COMPARISONS} "
            "most uneven comparisons simulated."
        )
