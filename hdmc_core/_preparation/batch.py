"""Preparing new samples with what a run learned."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hdmc_core._preparation.checks import BATCH_LACKS_FEATURES, UNLIKE_TRAINING_SAMPLES
from hdmc_core._preparation.driver import UNLEARNED, Learned
from hdmc_core._preparation.steps import Columns, Fate, Slab
from hdmc_core._preparation.survey import MAX_HELD_VALUES, each_slab, evenly_spaced, survey
from hdmc_core._summary.kind_guess import LARGEST_LOG
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Array, InputError, Note, listing

# Warn of a library with less than this share of the depth that the run was thinned to.
MIN_SHARE_OF_RUNS_DEPTH = 0.5
# Values may be logs if the largest is this many times below the run's most abundant feature.
MIN_RATIO_TO_SUSPECT_LOGS = 10


def _for_rows(run: Learned, positions: Array) -> Learned:
    """Return the preparation of a matrix whose rows are at `positions` in the run, or at -1."""
    is_known, unknown = positions >= 0, UNLEARNED | {"fate": Fate.SET_ASIDE}
    known = {n: np.where(is_known, run.known[n][positions], value) for n, value in unknown.items()}
    steps = [step.for_features(run.known, positions[is_known]) for step in run.steps]
    return replace(run, steps=steps, known=known)


def _prepare_slab(learned: Learned, columns: Columns, rows: slice, values: Array) -> Slab:
    slab = learned.slab(rows, values)
    for step in learned.steps:
        slab = step.apply(slab, columns)
    return slab


class NewBatch:
    """New samples, called `names`, whose features are at `positions` in the run, or at -1.

    `notes` is complete once `slabs` has been gone through.
    """

    def __init__(self, run: Learned, data: Slabs, positions: Array, names: pd.Series) -> None:
        self._data, self._learned = data, _for_rows(run, positions)
        known, usable, n = self._learned.known, positions >= 0, len(names)
        is_reference = (known["reference_count"] > 0) | ~np.isnan(known["level"])
        is_held = evenly_spaced(np.ones(len(usable), bool), n, MAX_HELD_VALUES)
        is_held |= evenly_spaced(is_reference, n, MAX_HELD_VALUES)
        found = survey(data, n, usable, is_held)
        if run.kind.is_counted and found.columns["lowest"].min() < 0:
            raise InputError(
                "The run was made from counts, but this has negative values. Give counts."
            )
        self._columns = Columns(names, np.arange(n), found.columns)
        held = Slab(found.held, known, np.flatnonzero(is_held))
        for step in self._learned.steps:
            step.measure(held, self._columns)
            if step.informs_later_steps:
                held = step.apply(held, self._columns)
        self._refuse_empty()
        self.notes = self._depth_notes() + self._scale_notes(run)

    def _refuse_empty(self) -> None:
        columns = self._columns
        is_empty = np.isnan(columns.offsets) | (columns.survey["lowest"] == np.inf)
        if self._learned.kind.is_linear or self._learned.facts()["zeros_missing"]:
            is_empty |= columns.survey["detected"] == 0
        if len(empty := columns.names[is_empty]):
            raise InputError(f"The samples {listing(empty)} have no values. Remove them.")

    def _depth_notes(self) -> list[Note]:
        """Say that the batch was thinned, and warn of libraries far under the run's depth."""
        depth, reads, notes = self._learned.facts()["thinned_to"], self._columns.reads, []
        if depth and (reads > depth).any():
            message = f"Deeper libraries were downsampled to the run's {depth:,.0f} reads."
            notes.append(Note("info", message))
        if depth and len(shallow := self._columns.names[reads < MIN_SHARE_OF_RUNS_DEPTH * depth]):
            message = (
                f"The libraries {listing(shallow, 3)} are far shallower than the run's "
                f"{depth:,.0f} reads. Distrust their predictions."
            )
            notes.append(UNLIKE_TRAINING_SAMPLES.doubt(message, samples=shallow))
        return notes

    def _scale_notes(self, run: Learned) -> list[Note]:
        """Warn of samples that look logged, where the run's input was not."""
        if not run.kind.is_linear or run.kind.is_compositional:
            return []
        usual = 2 ** run.known["fill"].max()
        least = min(LARGEST_LOG, usual / MIN_RATIO_TO_SUSPECT_LOGS)
        if not len(small := self._columns.names[self._columns.survey["highest"] < least]):
            return []
        message = (
            f"The values of {listing(small, 3)} are far smaller than the run's input. If they are "
            "logs, the predictions are wrong: give the values before the log."
        )
        return [UNLIKE_TRAINING_SAMPLES.doubt(message, samples=small)]

    def slabs(self) -> Iterator[Slab]:
        """Yield the prepared features that the run kept. Their `positions` are the batch's rows."""
        imputed = np.zeros(len(self._columns.names), int)
        for slab in each_slab(self._data, partial(_prepare_slab, self._learned, self._columns)):
            if slab.filled is not None:
                imputed += np.count_nonzero(slab.filled[~slab["from_limit"]], axis=0)
            yield slab
        if imputed.any():
            message = "missing values, or zeros that have no log, were imputed from the run."
            self.notes.append(BATCH_LACKS_FEATURES.doubt(f"{imputed.sum():,} {message}"))
        if len(sparse := self._columns.names[2 * imputed > self._learned.kept.sum()]):
            ending = "were imputed. Distrust their predictions."
            message = f"Most values of {listing(sparse, 3)} {ending}"
            self.notes.append(BATCH_LACKS_FEATURES.doubt(message, samples=sparse))
