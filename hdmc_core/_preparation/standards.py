"""Whether spike-ins and housekeeping probes agree with the normalisation."""

import numpy as np

from hdmc_core._preparation.checks import GLOBAL_SHIFT
from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.steps import Columns, Fitting, Slab
from hdmc_core._util.base import listing
from hdmc_core._util.spelling import setting

# Standards are judged if this many have a value in every sample.
MIN_STANDARDS = 3
# Warn if they move by this much in log2. Pipetting alone moves spike-ins by a little less.
MIN_NOTABLE_MOVE = 0.4


def check_standards(kind: Kind, held: Slab, columns: Columns, fitting: Fitting) -> None:
    """Warn if features that should be steady follow the design, once samples are normalised."""
    if fitting.standards is None or fitting.controls is not None:
        return
    standards = held.only(fitting.standards[held.positions])
    logs = kind.logs(standards.values) - columns.offsets
    if (is_complete := ~np.isnan(logs).any(axis=1)).sum() < MIN_STANDARDS:
        return
    logs, design = logs[is_complete], fitting.design
    levels = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    followed = design.followed_by(levels * np.log(2), clearly=True)
    if followed and np.ptp(design.typical(levels)) >= MIN_NOTABLE_MOVE:
        names = listing(fitting.ids.iloc[standards.positions[is_complete]], 2)
        message = (
            f"The spike-ins or housekeeping probes ({names}) follow {followed}: against the other "
            f"features they range {design.by_group(levels, '+.2f')} (log2). If they are steady, it "
            "is the others that moved, and the list is wrong. Normalise on them with "
            f"{setting('controls')}."
        )
        fitting.notes.append(GLOBAL_SHIFT.doubt(message, remedy=setting("controls")))
