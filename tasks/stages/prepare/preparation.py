"""A fitted preparation: the one path from values as read to values that are analysed.

The `prepare` stage fits it (`fitting`), applies it and saves it; `predict` loads it and applies
it to a new batch. A step belongs in one of three methods, and then serves both:

- `measure_samples`: what a step needs to know of each sample, from all of its features;
- `normalise`: what is done to each column, before replicates are averaged;
- `complete`: what is done to each feature afterwards.

What a step learns from the run is a field of `Preparation`, kept by `save` and `load`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hdmc.tasks.stages.prepare.normalise import Raw, geometric_means, median_ratios, transformed
from hdmc.tasks.storage.store import Store


@dataclass
class SampleMeasures:
    """What was measured on each column of one matrix, be it the run's or a new batch.

    `factors` are the divisors under `counts` and `clr`, and NaN for a column without counts.
    """

    factors: np.ndarray


@dataclass
class Preparation:
    """All that a run learned about preparing values. The arrays have one entry per feature.

    Attributes
    ----------
    transform, reason : str
        The transform, and why it was chosen.
    impute : {"median", "minimum"}
        How `fill` was estimated.
    scaled : bool
        Whether features are divided by `scale`.
    kept : array of bool
        The features in use. Fitting narrows them down.
    reference : array
        The counts that size factors are ratios to; zero for a feature that takes no part.
    fill, scale : array
        What stands in for a missing value, and the standard deviation, after the transform.
    offset : float
        What is added before a log.
    factor_scale : float
        What the median ratios are divided by to give size factors.
    """

    transform: str
    reason: str
    impute: str
    scaled: bool
    kept: np.ndarray
    reference: np.ndarray
    fill: np.ndarray
    scale: np.ndarray
    offset: float = 0.0
    factor_scale: float = 1.0

    @property
    def needs_counts(self) -> bool:
        """Whether the transform is for counts or proportions, which cannot be negative."""
        return self.transform in ("counts", "clr")

    def measure_samples(self, raw: Raw) -> SampleMeasures:
        """Measure each column of `raw`, whose rows are this preparation's features."""
        if self.transform == "counts":
            return SampleMeasures(median_ratios(raw, self.reference) / self.factor_scale)
        if self.transform == "clr":
            return SampleMeasures(geometric_means(raw, self.kept, self.offset))
        return SampleMeasures(np.ones(len(raw.columns)))

    def normalise(self, slab: np.ndarray, rows: slice, samples: SampleMeasures) -> np.ndarray:
        """Transform the kept features of a slab, which holds `rows` × columns as they were read."""
        kept = self.kept[rows]
        values = slab if kept.all() else slab[kept]
        # A new batch may have zeros where the run had none. `complete` fills in for their logs.
        with np.errstate(divide="ignore"):
            return transformed(values, self.transform, self.offset, samples.factors)

    def complete(self, values: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Impute and scale the normalised values of the kept features among `rows`.

        Returns the prepared values, and how many were imputed in each column.
        """
        kept = self.kept[rows]
        imputed = np.zeros(values.shape[1], int)
        if not np.isfinite(values).all():
            gaps = ~np.isfinite(values)
            imputed = gaps.sum(axis=0)
            values = np.where(gaps, self.fill[rows][kept, None], values)
        if self.scaled:
            values = values / self.scale[rows][kept, None]
        return values, imputed

    def for_rows(self, positions: np.ndarray) -> Self:
        """Return the preparation of a matrix whose rows are at `positions` in the run, or -1."""
        known = positions >= 0
        return replace(
            self,
            kept=self.kept[positions] & known,
            reference=self.reference[positions] * known,
            fill=self.fill[positions],
            scale=self.scale[positions],
        )

    def save(self, store: Store) -> None:
        """Write the tables that `load` reads, but for `features`, which the stage writes."""
        by_feature = {"reference_count": self.reference, "fill": self.fill, "scale": self.scale}
        store.write("feature_preparation", pd.DataFrame(by_feature))
        facts = store.read("source", ["format", "orientation"]).assign(
            transform=self.transform,
            reason=self.reason,
            offset=self.offset,
            size_factor_scale=self.factor_scale,
            impute=self.impute,
            scaled=self.scaled,
        )
        store.write("preparation", facts)

    @classmethod
    def load(cls, store: Store) -> Self:
        """Read the preparation of a finished run."""
        facts = store.read("preparation").iloc[0]
        by_feature = store.read("feature_preparation")
        return cls(
            transform=facts["transform"],
            reason=facts["reason"],
            impute=facts["impute"],
            scaled=bool(facts["scaled"]),
            kept=store.read("features", ["kept"])["kept"].to_numpy(dtype=bool),
            reference=by_feature["reference_count"].to_numpy(),
            fill=by_feature["fill"].to_numpy(),
            scale=by_feature["scale"].to_numpy(),
            offset=facts["offset"],
            factor_scale=facts["size_factor_scale"],
        )
