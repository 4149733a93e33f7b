"""A fitted preparation: the one path from values as read to values that are analysed.

The `prepare` stage fits it (`fitting`), applies it and saves it; `predict` loads it and applies
it to a new batch. A step belongs in one of these methods, and then serves both:

- `view`: what is done to the values as read, before anything is measured;
- `measure_samples`: what a step needs to know of each sample, from all of its features;
- `normalise`: what is done to each column, before replicates are averaged;
- `fill_undetected` and `complete`: what is done to each feature afterwards.

The last three work on one slab, and are called on what `of_slab` returns.

What a step learns from the run is a field of `Preparation`, kept by `save` and `load`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hdmc.storage.store import Store
from hdmc_core._preparation.detection import LIMIT_QUANTILE, draws_at_limit
from hdmc_core._preparation.normalisers.loading import logs_of, offsets_from
from hdmc_core._preparation.normalisers.size_factors import (
    geometric_means,
    median_ratios,
    transformed,
)
from hdmc_core._preparation.survey import Raw, rows_in, without_zeros
from hdmc_core._preparation.thinning import read_sizes, thinned

# The columns of the table `preparation` that format 1 lacks, each named as its field is
_LATER_FACTS = ("zeros_missing", "thinned_to", "normalised", "common_limit", "fill_spread", "seed")
_BY_FEATURE = ("kept", "reference", "fill", "scale", "level", "from_limit")


@dataclass
class SampleMeasures:
    """What was measured on each column of one matrix, be it the run's or a new batch.

    `factors` are the divisors, and NaN for a column without counts. `offsets` are the loadings
    that are removed, in log2. `limits` are the detection limits, after normalisation.
    """

    factors: np.ndarray
    offsets: np.ndarray
    limits: np.ndarray


@dataclass
class Preparation:
    """All that a run learned about preparing values. The arrays have one entry per feature.

    Attributes
    ----------
    transform, reason : str
        The transform, and why it was chosen.
    impute : {"median", "minimum", "limit"}
        How `fill` was estimated. Under "limit" it is the median, but see `from_limit`.
    scaled : bool
        Whether features are divided by `scale`.
    kept : array of bool
        The features in use. Fitting narrows them down.
    reference : array
        The counts that size factors are ratios to; zero for a feature that takes no part.
    fill, scale : array
        What stands in for a missing value, and the standard deviation, after the transform.
    level : array
        The log values that loadings are measured from; NaN for a feature that takes no part.
    from_limit : array of bool
        The features whose gaps are filled from the sample's detection limit, and not by `fill`.
    offset : float
        What is added before a log.
    factor_scale : float
        What the median ratios are divided by to give size factors.
    zeros_missing, normalised : bool
        Whether zeros are gaps, and whether each sample's loading is removed.
    thinned_to : float
        The reads that a new library is thinned to; zero if the run was not thinned.
    common_limit : float
        The detection limit imposed on every sample, or minus infinity.
    fill_spread, seed : float, int
        The standard deviation of the fills at the limit, and what seeds them and the thinning.
    """

    transform: str
    reason: str
    impute: str
    scaled: bool
    kept: np.ndarray
    reference: np.ndarray
    fill: np.ndarray
    scale: np.ndarray
    level: np.ndarray
    from_limit: np.ndarray
    offset: float = 0.0
    factor_scale: float = 1.0
    zeros_missing: bool = False
    normalised: bool = False
    thinned_to: float = 0.0
    common_limit: float = -np.inf
    fill_spread: float = 0.0
    seed: int = 0

    @property
    def needs_counts(self) -> bool:
        """Whether the transform is for counts or proportions, which cannot be negative."""
        return self.transform in ("counts", "clr")

    def view(self, raw: Raw, found: pd.DataFrame, shares: np.ndarray | None = None) -> Raw:
        """Thin `raw`, whose `survey` is `found`, and mark its zeros as missing, if the run does.

        The run gives the `shares` of their reads that its libraries keep. A new one is thinned to
        the run's depth.
        """
        if self.thinned_to:
            sizes = read_sizes(found, self.transform)
            if shares is None:
                shares = self.thinned_to / np.maximum(found["total"].to_numpy() / sizes, 1)
            raw = raw.through(lambda slab: thinned(slab / sizes, shares, self.seed))
        return raw.through(without_zeros) if self.zeros_missing else raw

    def measure_samples(self, raw: Raw, *, fitted: bool = True) -> SampleMeasures:
        """Measure each column of a `view`, whose rows are this preparation's features.

        Until the preparation is `fitted`, it has no `fill` to allow for.
        """
        n = raw.n_columns
        samples = SampleMeasures(np.ones(n), np.zeros(n), np.full(n, self.common_limit))
        if self.transform == "counts":
            samples.factors = median_ratios(raw, self.reference) / self.factor_scale
        elif self.transform == "clr":
            usual = self.fill if fitted else None
            samples.factors = geometric_means(raw, self.kept, self.offset, usual)
        elif self.normalised:
            logs = raw.through(lambda slab: logs_of(slab, self.transform))
            samples.offsets = offsets_from(logs, self.level)
            if self.transform == "log2":
                samples.factors = 2**samples.offsets
        if self.impute == "limit" and self.common_limit == -np.inf:
            values = raw.through(lambda slab: self.on_scale(slab, samples))
            samples.limits = values.column_quantiles(self.kept, LIMIT_QUANTILE)
        return samples

    def on_scale(self, values: np.ndarray, samples: SampleMeasures) -> np.ndarray:
        """Transform any features × columns, and remove the columns' factors or offsets."""
        # A new batch may have zeros where the run had none. `complete` fills in for their logs.
        with np.errstate(divide="ignore"):
            values = transformed(values, self.transform, self.offset, samples.factors)
        return values - samples.offsets if self.normalised and self.transform == "none" else values

    def normalise(self, slab: np.ndarray, samples: SampleMeasures) -> np.ndarray:
        """Transform the kept features of a `view`'s slab."""
        values = self.on_scale(rows_in(slab, self.kept), samples)
        if self.common_limit > -np.inf:
            values = np.where(values < self.common_limit, np.nan, values)
        return values

    def fill_undetected(self, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Fill the gaps that lie under the samples' `limits`, in the kept features."""
        from_limit = self.from_limit[self.kept]
        if not from_limit.any():
            return values
        draws = draws_at_limit(values, limits, self.fill_spread, self.seed)
        return np.where(from_limit[:, None] & ~np.isfinite(values), draws, values)

    def complete(self, values: np.ndarray) -> np.ndarray:
        """Fill the other gaps of the kept features, and scale them."""
        if not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, self.fill[self.kept, None])
        return values / self.scale[self.kept, None] if self.scaled else values

    def of_slab(self, rows: slice) -> Self:
        """Copy what concerns the features `rows`, which are those of one slab."""
        own: dict[str, Any] = {name: getattr(self, name)[rows].copy() for name in _BY_FEATURE}
        return replace(self, **own)

    def take_slab(self, rows: slice, fitted: Self) -> None:
        """Take back what `of_slab` gave."""
        for name in _BY_FEATURE:
            getattr(self, name)[rows] = getattr(fitted, name)

    def _depth_over(self, positions: np.ndarray) -> float:
        """The part of `thinned_to` that the features at `positions` usually hold."""
        if not self.thinned_to:
            return 0.0
        usual = self.kept * (np.exp(self.fill) if self.transform == "clr" else 2**self.fill)
        return float(self.thinned_to * usual[positions].sum() / usual.sum())

    def for_rows(self, positions: np.ndarray) -> Self:
        """Return the preparation of a matrix whose rows are at `positions` in the run, or -1."""
        known = positions >= 0
        return replace(
            self,
            thinned_to=self._depth_over(positions[known]),
            kept=self.kept[positions] & known,
            reference=self.reference[positions] * known,
            fill=self.fill[positions],
            scale=self.scale[positions],
            level=np.where(known, self.level[positions], np.nan),
            from_limit=self.from_limit[positions],
        )

    def save(self, store: Store) -> None:
        """Write the tables that `load` reads, but for `features`, which the stage writes."""
        by_feature = {"reference_count": self.reference, "fill": self.fill, "scale": self.scale}
        by_feature |= {"level": self.level, "from_limit": self.from_limit}
        store.write("feature_preparation", pd.DataFrame(by_feature))
        facts = store.read("source", ["format", "orientation"]).assign(
            transform=self.transform,
            reason=self.reason,
            offset=self.offset,
            size_factor_scale=self.factor_scale,
            impute=self.impute,
            scaled=self.scaled,
            **{name: getattr(self, name) for name in _LATER_FACTS},
        )
        store.write("preparation", facts)

    @classmethod
    def load(cls, store: Store) -> Self:
        """Read the preparation of a finished run."""
        facts = store.read("preparation").iloc[0]
        by_feature = store.read("feature_preparation")
        if "level" not in by_feature:  # format 1
            by_feature = by_feature.assign(level=np.nan, from_limit=False)
        return cls(
            transform=facts["transform"],
            reason=facts["reason"],
            impute=facts["impute"],
            scaled=bool(facts["scaled"]),
            kept=store.read("features", ["kept"])["kept"].to_numpy(dtype=bool),
            reference=by_feature["reference_count"].to_numpy(),
            fill=by_feature["fill"].to_numpy(),
            scale=by_feature["scale"].to_numpy(),
            level=by_feature["level"].to_numpy(),
            from_limit=by_feature["from_limit"].to_numpy(),
            offset=facts["offset"],
            factor_scale=facts["size_factor_scale"],
            **{name: facts[name] for name in _LATER_FACTS if name in facts},
        )
