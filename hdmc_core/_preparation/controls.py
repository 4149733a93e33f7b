"""Finding the control features that a user names."""

import re
from collections.abc import Sequence
from fnmatch import translate

import numpy as np
import pandas as pd

from hdmc_core._preparation.checks import OPTION_NOT_APPLIED
from hdmc_core._util import Array, InputError, Note, listing, setting

# How the ids of spike-ins begin
SPIKE_IN = r"ERCC[-._]\d{5}|SIRV\d"
# A list of which less than this share is found was made for other ids.
MIN_SHARE_OF_CONTROLS_FOUND = 0.5


def match_controls(wanted: Sequence[str], *names: pd.Series) -> tuple[Array, list[Note]]:
    """Mark the features that have one of the `wanted` names, in any of `names`.

    An entry that is no feature's name is tried as a shell pattern, in any letter case.
    """
    matched, unmatched = np.zeros(len(names[0]), bool), list[str]()
    known = {name for own in names for name in own[own.isin(wanted)]}
    for own in names:
        matched |= own.isin(known - {""}).to_numpy()
    for entry in (entry for entry in wanted if entry not in known):
        if len(unmatched) > (1 - MIN_SHARE_OF_CONTROLS_FOUND) * len(wanted):
            break
        pattern = re.compile(translate(entry), re.IGNORECASE)
        found = np.any([[bool(name and pattern.match(name)) for name in own] for own in names], 0)
        matched |= found
        unmatched += [] if found.any() else [entry]
    if not wanted or len(unmatched) > (1 - MIN_SHARE_OF_CONTROLS_FOUND) * len(wanted):
        raise InputError(
            f"{setting('controls')} matches too few features: none is called "
            f"{listing(unmatched, 3) or 'by an empty list'}. Name features such as "
            f"{listing(names[0][:2])}, or give a pattern such as 'ERCC-*'."
        )
    message = f"No feature matches the controls {listing(unmatched, 3)}, so the others were used."
    return matched, [OPTION_NOT_APPLIED.doubt(message)] if unmatched else []
