"""The steps that use blanks and pooled QCs. They measure what was not named, but change nothing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdmc_core._preparation.drift import (
    MIN_FOR_DRIFT,
    MIN_FOR_SPREAD,
    Drift,
    deviations,
    relative_deviations,
)
from hdmc_core._preparation.normalisers.base import column_quantiles, row_medians
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Slab, Step
from hdmc_core._util.base import Array
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.spelling import setting

POOR_QCS = Check(
    "poor-qcs",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="The pooled QCs are too few to show the drift, or most features vary too much in them.",
    harmless="The groups were injected in random order, and the assay is known to be noisy.",
    action="Check the instrument's log, and inject a QC at every fifth to tenth sample.",
)


@dataclass
class Background(Step):
    """Drops the features whose median in the samples is not well above their mean in the blanks."""

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        if (injections := columns.injections) is not None and injections.blanks.size:
            held.known["blank_ratio"] = np.full(len(injections.blanks), np.nan)
            self.judge(held, columns, fitting)

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> None:
        if (injections := columns.injections) is None or "blank_ratio" not in slab.known:
            return
        # A missing value in a blank is no signal. Values of an unknown scale count as log2.
        logs = self.kind.logs(injections.blanks[slab.positions])
        logs = logs - row_medians(self.kind.logs(slab.values))[:, None]
        shares = np.nansum(2 ** np.minimum(logs, 100), axis=1) / logs.shape[1]
        slab["blank_ratio"] = ratios = 1 / np.where(shares > 0, shares, np.nan)
        if injections.uses_blanks:
            slab.drop(slab.kept & (ratios < fitting.settings.blank_fold), Fate.BACKGROUND)


@dataclass
class QualityControl(Step):
    """Removes the drift that the QCs show, and drops the features that then vary too much in them.

    It learns each feature's `qc_rsd`, and its `qc_drift`: how far the drift moves the groups apart.
    It precedes the normaliser, which a drift would mislead about which features are invariant.
    """

    informs_later_steps = True

    def _logs(self, slab: Slab, columns: Columns) -> Array:
        assert columns.injections is not None
        return np.asarray(self.kind.logs(columns.injections.qcs[slab.positions]) - self._loadings)

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        injections, self._drift, self._loadings = columns.injections, None, np.zeros(1)
        if injections is None or not (n_qcs := injections.qcs.shape[1]):
            return
        held.known |= {
            name: np.full(len(injections.qcs), np.nan) for name in ("qc_rsd", "qc_drift")
        }
        held, method = held.only(held.kept), fitting.settings.normalise
        is_loaded = self.kind.is_linear or self.kind.has_loading
        if is_loaded if method == "auto" else method not in ("none", "off"):  # as the samples are
            logs = self._logs(held, columns)
            self._loadings = np.nan_to_num(column_quantiles(logs - row_medians(logs)[:, None], 0.5))
        logs, places = self._logs(held, columns), injections.places
        before = after = deviations(logs)
        if places is not None and n_qcs >= max(
            MIN_FOR_DRIFT, MIN_FOR_SPREAD * places["block"].nunique()
        ):
            self._drift = Drift(places["order"].to_numpy(), places["block"].to_numpy(), logs)
            after = self._drift.fit(logs).errors
            # The QCs' first principal component, in log2 for a typical feature
            axis = (
                np.linalg.svd(np.nan_to_num(before), full_matrices=False)[0][:, 0]
                / len(logs) ** 0.5
            )
            scores = {"before": axis @ np.nan_to_num(before), "after": axis @ np.nan_to_num(after)}
            fitting.tables["qc_drift"] = places[-n_qcs:].assign(**scores)
        elif places is not None and injections.uses_qcs:
            message = f"{n_qcs} QCs are too few to show the drift, so none was corrected."
            fitting.notes.append(
                POOR_QCS.doubt(f"{message} Check that the groups were randomised.")
            )
        self.judge(held, columns, fitting)
        plain, corrected = (pd.Series(relative_deviations(e)).median() for e in (before, after))
        if np.isnan(plain):
            return
        message = f"In {n_qcs} pooled QCs, the median feature's RSD is {plain:.0f}%"
        if self._drift:
            message += f", or {corrected:.0f}% once drift is corrected, by cross-validation"
        fitting.note(f"{message}.")
        if injections.uses_qcs and corrected > fitting.settings.max_rsd:
            message = (
                f"Most features vary by over {fitting.settings.max_rsd:g}% in the QCs, and were "
                f"dropped. Check the batch; to keep them, raise {setting('max_rsd')}."
            )
            fitting.notes.append(POOR_QCS.doubt(message))

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> None:
        if (injections := columns.injections) is None or "qc_rsd" not in slab.known:
            return
        errors = deviations(logs := self._logs(slab, columns))
        if self._drift:
            errors, drifts = self._drift.fit(logs)
            groups = fitting.design.membership.to_numpy()[columns.sample_codes]
            slab["qc_drift"] = np.ptp(
                pd.DataFrame(drifts.T).groupby(groups).mean().to_numpy(), axis=0
            )
        slab["qc_rsd"] = relative_deviations(errors)
        if injections.uses_qcs:
            slab.drop(slab.kept & (slab["qc_rsd"] > fitting.settings.max_rsd), Fate.UNSTEADY)

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        injections = columns.injections
        if not (injections and injections.uses_qcs and injections.uses_order and self._drift):
            return slab
        drifts = self._drift.fit(self._logs(slab, columns)).drifts
        return slab.holding(self.kind.lowered(slab.values, drifts))


def measured(known: ByFeature) -> ByFeature:
    """What these steps learned of each feature, if the run has QCs or blanks."""
    return {name: known[name] for name in ("qc_rsd", "qc_drift", "blank_ratio") if name in known}
