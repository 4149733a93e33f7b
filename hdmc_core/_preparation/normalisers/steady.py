"""Each sample's offset is its weighted mean log ratio, over steady features or over controls."""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.checks import GLOBAL_SHIFT
from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.normalisers import base
from hdmc_core._preparation.normalisers.loading import note_loadings
from hdmc_core._preparation.normalisers.size_factors import reference_counts
from hdmc_core._preparation.steadiness import Steadiness, precisions, steadiness
from hdmc_core._preparation.steps import Columns, Fitting, Slab
from hdmc_core._preparation.survey import evenly_spaced
from hdmc_core._util import Array, InputError, listing, setting

# The steady features are sought among at most this many values.
MAX_CANDIDATE_VALUES = 4_000_000
# Warn if this share of the features changes together. Had twice as many done so, they would have
# passed for the steady ones, and the data would look the same.
MAX_QUIET_CHANGED_SHARE = 0.3
# Fewer controls than this cannot check each other. In qPCR one reference gene is customary.
MIN_CONTROLS = 3


def _levelled(logs: Array) -> Array:
    """Remove each column's median offset, and close the gaps."""
    offsets = np.nan_to_num(base.column_quantiles(logs - np.nanmean(logs, axis=1)[:, None], 0.5))
    levelled = logs - (offsets - offsets.mean())
    if np.isnan(levelled).any():
        levelled = np.where(np.isnan(levelled), base.row_medians(levelled)[:, None], levelled)
    return levelled


def _mean_log_ratios(logs: Array, levels: Array, weights: Array) -> Array:
    """Each column's weighted mean difference from the levels, over its values; NaN if none."""
    is_present = ~np.isnan(logs)
    total, weight = weights @ np.where(is_present, logs - levels[:, None], 0), weights @ is_present
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


@dataclass
class SteadyFeatures(base.Normaliser):
    """`changed` is the share of the features that differ together from the steady ones."""

    name = "steady"
    reference = "the invariant features"
    methods = (
        "Each sample was normalised by its mean log ratio over the invariant features, which were "
        "weighted by their precision and by a Welsch M-estimate of the typical change."
    )
    normalised: bool = True
    changed: float = 0.0

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        wish, enough = fitting.settings.normalise, held.kept.sum() >= base.MIN_FEATURES_TO_NORMALISE
        if kind.is_compositional or wish not in ("auto", "steady"):
            return False
        if kind.is_counted:
            return bool(enough and not reference_counts(held)[1])
        return wish == "steady" or bool(kind.has_loading and enough)

    def _logs(self, values: Array) -> Array:
        return self.kind.logs(values)

    def _candidates(self, held: Slab, fitting: Fitting) -> Slab:
        """The features that may take part."""
        complete = base.most_complete(self._logs(held.values), held.kept)
        return held.only(evenly_spaced(complete, held.values.shape[1], MAX_CANDIDATE_VALUES))

    def _weigh(self, levelled: Array, fitting: Fitting) -> Steadiness:
        return steadiness(levelled, fitting.design)

    def _reference(self, logs: Array, fitting: Fitting) -> tuple[Array, Array]:
        """Return each row's level and weight."""
        levelled = _levelled(logs)
        weights, self.changed = self._weigh(levelled, fitting)
        return levelled.mean(axis=1), weights

    def _own_offsets(self, logs: Array, fitting: Fitting) -> Array:
        return _mean_log_ratios(logs, *self._reference(logs, fitting))

    def log_depths(self, held: Slab, columns: Columns, fitting: Fitting) -> Array:
        if not len((candidates := self._candidates(held, fitting)).rows):
            return super().log_depths(held, columns, fitting)
        return self._own_offsets(self._logs(candidates.values), fitting) * np.log(2)

    def learn_reference(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        if len((candidates := self._candidates(held, fitting)).rows):
            logs = self._logs(candidates.values)
            candidates["level"], candidates["weight"] = self._reference(logs, fitting)

    def offsets(self, held: Slab) -> Array:
        steady = held.only(held["weight"] > 0)
        offsets = _mean_log_ratios(self._logs(steady.values), steady["level"], steady["weight"])
        return offsets if self.kind.is_counted else np.nan_to_num(offsets)

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        note_loadings(self, columns, fitting)
        if self.changed > MAX_QUIET_CHANGED_SHARE:
            message = (
                f"{self.changed:.0%} of the features shift one way against the rest, so the "
                "normalisation is uncertain and the false discovery rate may be higher than "
                f"stated. If you know invariant features, give them as {setting('controls')}."
            )
            fitting.notes.append(GLOBAL_SHIFT.doubt(message))
        return columns.offsets


@dataclass
class ControlFeatures(SteadyFeatures):
    """The user says which features are steady, so they are weighted by their precision alone."""

    name = "controls"
    reference = "the control features"
    methods = (
        "Each sample was normalised by its mean log ratio over the control features, which were "
        "weighted by their precision."
    )

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        if fitting.controls is not None and fitting.settings.normalise not in ("auto", "steady"):
            other = setting("normalise", fitting.settings.normalise)
            raise InputError(f"{setting('controls')} and {other} exclude each other. Give one.")
        return fitting.controls is not None

    def _candidates(self, held: Slab, fitting: Fitting) -> Slab:
        assert fitting.controls is not None
        named = held.only(fitting.controls[held.positions])
        gaps = np.isnan(self._logs(named.values))
        is_usable = gaps.sum(axis=1) == 0
        needed = 1 if self.kind.name == "ct" else MIN_CONTROLS
        if is_usable.sum() < needed:
            is_usable = 2 * gaps.sum(axis=1) <= gaps.shape[1]
        if is_usable.sum() < needed:
            raise InputError(
                f"{setting('controls')} matches too few features: {is_usable.sum()} of "
                f"{listing(fitting.ids[fitting.controls])} have values in most samples, and "
                f"{needed} must. Name more of them."
            )
        if len(lacking := fitting.names[gaps[is_usable].all(axis=0)]):
            raise InputError(
                f"The samples {listing(lacking)} have no value in any control feature. Name other "
                "controls, or leave those samples out."
            )
        return named.only(is_usable)

    def _weigh(self, levelled: Array, fitting: Fitting) -> Steadiness:
        return Steadiness(precisions(levelled.var(axis=1), levelled.shape[1] - 1), 0.0)

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        assert fitting.controls is not None
        fitting.note(
            "Each sample was normalised on the controls "
            f"{listing(fitting.ids[fitting.controls], 5)}. The offsets range "
            f"{fitting.design.by_group(columns.offsets, '+.2f')} (log2)."
        )
        return columns.offsets
