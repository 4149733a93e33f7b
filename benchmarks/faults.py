"""Faults to plant in a real study, each under the code of the warning that should find it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import Generator


@dataclass(frozen=True)
class Sound:
    """Two groups of a real study. `values` are features × samples, in the order of `sheet`.

    `kind` is "counts", "linear" or "logs". The sheet has a `group`, and may have a `subject`.
    """

    values: pd.DataFrame
    sheet: pd.DataFrame
    kind: str

    @property
    def is_second(self) -> np.ndarray:
        return (self.sheet["group"] == self.sheet["group"].iloc[-1]).to_numpy()

    @property
    def smaller_group(self) -> int:
        return int(self.sheet["group"].value_counts().min())

    @property
    def spreads(self) -> np.ndarray:
        """Each feature's standard deviation within the groups, in logs, as a column."""
        logs = self.values if self.kind == "logs" else np.log2(self.values + 0.5)
        within = logs.T - logs.T.groupby(self.is_second).transform("mean")
        return within.std().fillna(0).to_numpy()[:, None]

    def moved(self, shifts: np.ndarray, rng: Generator) -> "Sound":
        """Add to the logs. Counts are thinned or, where they rise, gain Poisson reads."""
        if self.kind == "logs":
            return replace(self, values=self.values + shifts)
        folds = np.broadcast_to(2.0**shifts, self.values.shape)
        if self.kind == "linear":
            return replace(self, values=self.values * folds)
        counts = self.values.round().astype(int)
        added = rng.poisson(counts * np.maximum(folds - 1, 0))
        return replace(self, values=counts * 0 + rng.binomial(counts, np.minimum(folds, 1)) + added)

    def with_columns(self, **columns: object) -> "Sound":
        return replace(self, sheet=self.sheet.assign(**columns))


# Gives the faulty study, or None if the study cannot have the fault.
Fault = Callable[[Sound, Generator], Sound | None]


def _one(study: Sound, rng: Generator) -> np.ndarray:
    """Mark one sample of the second group."""
    return np.arange(len(study.sheet)) == rng.choice(np.flatnonzero(study.is_second))


def _swap(study: Sound, rng: Generator) -> Sound:
    values, other = study.values.copy(), int(np.argmax(study.is_second))
    if "subject" in study.sheet:
        is_partner = study.is_second & (study.sheet["subject"] == study.sheet["subject"].iloc[0])
        other = int(np.argmax(is_partner))
    values.iloc[:, [0, other]] = values.iloc[:, [other, 0]].to_numpy()
    return replace(study, values=values)


def _outlier(study: Sound, rng: Generator) -> Sound:
    noise = np.clip(4 * study.spreads * rng.standard_normal(study.spreads.shape), -6, 6)
    return study.moved(noise * _one(study, rng), rng)


def _duplicate(study: Sound, rng: Generator) -> Sound:
    values = study.values.copy()
    values.iloc[:, 1] = values.iloc[:, 0]
    noise = 0.05 * study.spreads * rng.standard_normal(study.spreads.shape)
    return replace(study, values=values).moved(noise * (np.arange(values.shape[1]) == 1), rng)


def _shallow(study: Sound, rng: Generator) -> Sound | None:
    return study.moved(-5.0 * _one(study, rng), rng) if study.kind == "counts" else None


def _uneven_batch(study: Sound, rng: Generator) -> np.ndarray:
    """A fifth of the first group, and four fifths of the second."""
    batch = np.zeros(len(study.sheet), bool)
    for is_in, share in ((~study.is_second, 0.2), (study.is_second, 0.8)):
        batch[rng.choice(np.flatnonzero(is_in), round(share * is_in.sum()), replace=False)] = True
    return batch


def _batch_effect(study: Sound, batch: np.ndarray, rng: Generator) -> Sound:
    shifts = np.clip(2 * study.spreads * rng.standard_normal(study.spreads.shape), -4, 4)
    return study.moved(shifts * (batch - 0.5), rng)


def _unrecorded_batch(study: Sound, rng: Generator) -> Sound | None:
    if study.smaller_group < 10:
        return None
    return _batch_effect(study, _uneven_batch(study, rng), rng)


def _recorded_batch(study: Sound, rng: Generator) -> Sound | None:
    if study.smaller_group < 5:
        return None
    batch = _uneven_batch(study, rng)
    return _batch_effect(study, batch, rng).with_columns(site=np.where(batch, "north", "south"))


def _confounded(study: Sound, rng: Generator) -> Sound:
    plates = np.where(study.is_second, "P2", "P1")
    return _batch_effect(study, study.is_second, rng).with_columns(plate=plates)


def _corrected(study: Sound, rng: Generator) -> Sound | None:
    """Remove a batch's effect with the groups protected, as ComBat does."""
    if study.kind != "logs" or study.smaller_group < 5:
        return None
    batch = _uneven_batch(study, rng)
    model = np.column_stack([np.ones(len(batch)), study.is_second, batch])
    effects = np.linalg.lstsq(model, study.values.T)[0][2]
    return study.moved(-np.outer(effects, batch), rng).with_columns(batch=np.where(batch, "a", "b"))


def _one_way_shift(study: Sound, rng: Generator) -> Sound | None:
    if study.kind == "logs":  # these are not normalised again
        return None
    return study.moved(2.0 * (rng.random(study.spreads.shape) < 0.5) * study.is_second, rng)


def _blanked(share: float, whole_features: bool) -> Fault:
    def fault(study: Sound, rng: Generator) -> Sound | None:
        if study.kind != "linear":
            return None
        is_lost = rng.random(study.spreads.shape if whole_features else study.values.shape) < share
        return replace(study, values=study.values.mask(is_lost & study.is_second))

    return fault


def _pooled_qcs(study: Sound, rng: Generator) -> Sound | None:
    if "subject" in study.sheet:
        return None
    names = [f"pool{i}" for i in range(3)]
    pools = pd.DataFrame(dict.fromkeys(names, study.values.mean(axis=1)))
    noise = 0.5 * study.spreads * rng.standard_normal(pools.shape)
    pools = replace(study, values=pools).moved(noise, rng).values
    sheet = pd.concat([study.sheet, pd.DataFrame({"group": "QC"}, names)])
    return Sound(study.values.join(pools), sheet, study.kind)


def _wrong_unit(study: Sound, rng: Generator) -> Sound | None:
    if study.kind != "logs":
        return None
    scales = np.where(np.arange(len(study.values)) == 0, 100, 1)[:, None]
    centres = study.values.mean(axis=1).to_numpy()[:, None]
    return replace(study, values=(study.values - centres) * scales + centres)


FAULTS: dict[str, tuple[str, Fault]] = {
    "mislabelled-sample": ("Two labels swapped", _swap),
    "outlying-sample": ("Noise of 4 SD in one sample", _outlier),
    "duplicate-samples": ("One sample copied", _duplicate),
    "shallow-library": ("One library cut to 3%", _shallow),
    "hidden-factor": ("A batch, split 4:1 and 1:4", _unrecorded_batch),
    "unstated-column": ("A batch that the sheet records", _recorded_batch),
    "confounded-batch": ("A plate for each group", _confounded),
    "already-corrected": ("A batch regressed out", _corrected),
    "global-shift": ("Half the features raised fourfold", _one_way_shift),
    "on-off-features": ("3% of features lost in one group", _blanked(0.03, True)),
    "missingness-by-group": ("30% of one group's values lost", _blanked(0.3, False)),
    "technical-groups": ("Pooled QCs as a group", _pooled_qcs),
    "dominant-features": ("One feature in the wrong unit", _wrong_unit),
}
