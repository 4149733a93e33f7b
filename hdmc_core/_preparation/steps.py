"""What a step of the preparation is, and what it works on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from hdmc_core._preparation.association import ColumnDesign
from hdmc_core._preparation.kinds import Kind
from hdmc_core._util.base import Array, Note
from hdmc_core.choices import BLANK_FOLD, MAX_MISSING, MAX_RSD, MIN_COUNT


class Settings(NamedTuple):
    """What the user asked of a preparation. `Preparation` documents them.

    Under `profile` the features are points on a curve, so a constant one is kept.
    """

    kind: str = "auto"
    normalise: str = "auto"
    depth: str = "auto"
    zeros: str = "auto"
    impute: str = "auto"
    min_count: float = MIN_COUNT
    max_missing: float = MAX_MISSING
    scale: bool = False
    seed: int = 0
    profile: bool = False
    max_rsd: float = MAX_RSD
    blank_fold: float = BLANK_FOLD


class Fate(IntEnum):
    """Whether a feature is analysed, or why not. One that is `SET_ASIDE` was never a candidate."""

    KEPT = 0
    SET_ASIDE = 1
    RARE = 2
    CONSTANT = 3
    OFTEN_MISSING = 4
    ALWAYS_MISSING = 5
    BACKGROUND = 6
    UNSTEADY = 7


# What the steps learn of each feature, by name, with one entry for each
ByFeature = dict[str, Array]


@dataclass
class Slab:
    """Some features on their way through the steps. `values` is features × columns.

    `slab["name"]` reads or writes what is known of those features, which are the entries `rows` of
    `known`. Entry 0 of `known` is the matrix's row `first`. `filled` has each value's `Fill`.
    """

    values: Array
    known: ByFeature
    rows: Array
    first: int = 0
    filled: Array | None = None

    def __getitem__(self, name: str) -> Array:
        return self.known[name][self.rows]

    def __setitem__(self, name: str, values: Any) -> None:
        self.known[name][self.rows] = values

    @property
    def positions(self) -> Array:
        """The features' rows in the whole matrix."""
        return self.first + self.rows

    @property
    def imputed(self) -> Array:
        """`filled`, as an array even if nothing was."""
        return np.zeros(self.values.shape, np.int8) if self.filled is None else self.filled

    @property
    def kept(self) -> Array:
        return self["fate"] == Fate.KEPT

    @property
    def usable(self) -> Array:
        """Which rows are real features, whether or not they pass the filters."""
        return self["fate"] != Fate.SET_ASIDE

    def drop(self, which: Array, fate: Fate) -> None:
        self.known["fate"][self.rows[which]] = fate

    def holding(self, values: Array) -> Self:
        """The same features with other values."""
        return type(self)(values, self.known, self.rows, self.first, self.filled)

    def only(self, chosen: Array) -> Self:
        """Some of the features, without a copy if that is all of them."""
        if chosen.all():
            return self
        filled = None if self.filled is None else self.filled[chosen]
        return type(self)(self.values[chosen], self.known, self.rows[chosen], self.first, filled)


class Baseline(NamedTuple):
    """Prepared `values` of other features, such as proteins, × the same samples.

    Feature j of the matrix is taken relative to their row `rows[j]`. `filled` has their `Fill`.
    """

    values: Array
    filled: Array
    rows: Array


class Injections(NamedTuple):
    """A batch's pooled `qcs` and `blanks`, as features × injections, and which are to be used.

    `places` has the `order` and `block` of each of the matrix's columns, and then of each QC.
    """

    qcs: Array
    blanks: Array
    places: pd.DataFrame | None
    uses_qcs: bool = True
    uses_blanks: bool = True
    uses_order: bool = True


@dataclass
class Columns:
    """What is known of each column of one matrix, be it the run's or a new batch.

    `survey` describes them, and `sample_codes` say which are replicates of one sample. The steps
    measure the rest.
    """

    names: pd.Series
    sample_codes: Array
    survey: pd.DataFrame
    baseline: Baseline | None = None
    injections: Injections | None = None

    def __post_init__(self) -> None:
        n = len(self.names)
        # What one read adds to a value, and the share of its reads that thinning keeps
        self.read_sizes, self.reads_kept = np.ones(n), np.ones(n)
        # How much each counts among the replicates of its sample, unless all count alike
        self.replicate_weights: Array | None = None
        # Whether proportions were turned back into reads
        self.are_reads = False
        # The columns of each level of a block, in which a feature can be missing as a whole
        self.blocks: list[Array] = []
        # In log2: what the normaliser removes, and how much was loaded, be it removed or not
        self.offsets, self.loadings = np.zeros(n), np.zeros(n)
        # The detection limit, the SD of the fills under it, and the share of values that is missing
        self.limits, self.fill_spread, self.missing = np.full(n, -np.inf), 0.0, np.zeros(n)

    @property
    def totals(self) -> Array:
        """A few numbers for each column, which between them tell it from any other."""
        return self.survey[["total", "detected", "smallest"]].to_numpy().T

    def in_lacking_blocks(self, gaps: Array) -> Array:
        """Mark the gaps, features × columns, of features that a whole block lacks."""
        lacking = np.zeros(gaps.shape, bool)
        for members in self.blocks:
            lacking[:, members] |= gaps[:, members].all(axis=1, keepdims=True)
        return lacking

    @property
    def reads(self) -> Array:
        return self.survey["total"].to_numpy() / self.read_sizes

    def by_sample(self, values: Array) -> Array:
        """Average the last axis over the columns that are replicates of one sample."""
        codes = self.sample_codes
        if codes.max() + 1 == len(codes):
            return values
        table = pd.DataFrame(values.T, dtype=float)
        if self.replicate_weights is None:
            means = table.groupby(codes).mean()
        else:
            weights = table.notna().mul(self.replicate_weights, axis=0)
            means = (table * weights).groupby(codes).sum() / weights.groupby(codes).sum()
        return np.array(means.T if values.ndim == 2 else means[0])


@dataclass
class Fitting:
    """What the steps may consult while they learn from a run, and what they leave to be shown.

    `hint` is what the file's format says of the values, and `glimpse` a few of its usable rows.
    `names` are the columns', and `ids`, `controls` and `standards` are those of `RawMatrix`.
    `log_depths` is the run's normaliser's, by which libraries are thinned before its turn comes.
    """

    settings: Settings
    hint: str
    design: ColumnDesign
    ids: pd.Series
    glimpse: Array
    names: pd.Series
    controls: Array | None
    standards: Array | None
    log_depths: Callable[[Slab, Columns, "Fitting"], Array] = field(init=False)
    notes: list[Note] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def note(self, message: str) -> None:
        self.notes.append(Note("info", message))


@dataclass
class Step:
    """One thing that is done to the values. A subclass overrides the methods that it needs.

    Its fields, but for `kind`, are what it learned of the run as a whole. A run stores them, and
    nothing else, beside what was learned of each feature.

    A run goes through `learn`, `judge`, `apply` and `conclude`, and a new batch through `measure`
    and `apply`. `judge` and `apply` may run in other processes, and change only their slab. The
    held rows are taken through a step only if it `informs_later_steps`.
    """

    informs_later_steps: ClassVar[bool] = False
    kind: Kind

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        """Decide from the rows that are `held` in memory, and measure the run's columns."""

    def for_features(self, known: ByFeature, shared: Array) -> Self:
        """Return the step for a new batch that has only the run's features at `shared`."""
        return self

    def measure(self, held: Slab, columns: Columns) -> None:
        """Measure a new batch's columns."""

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> Any:
        """Learn what concerns single features. The result is this slab's part for `conclude`."""

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        """Do the step."""
        return slab

    def conclude(
        self, parts: list[Any], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        """Take stock, once every slab is prepared."""
