"""What a feature's finding rests on, and what is said when the list rests on a hidden factor."""

import numpy as np

from hdmc_core._util import RANK_TOLERANCE, Array, Note, setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# What the column `caveat` can say
UNMEASURED = "no measured value to compare"
ON_FILLS = "rests on filled values"
ON_HIDDEN = "not shown once hidden factors are allowed for"
CAVEATS = ("", UNMEASURED, ON_FILLS, ON_HIDDEN, f"{ON_FILLS}; {ON_HIDDEN}")
# A finding rests on fills if they make up this share of a cell that it compares.
MIN_FILLED_SHARE = 0.5
UNRECORDED_BATCH = Check(
    "hidden-factor",
    Topic.HIDDEN,
    Bearing.VERDICT,
    meaning="Variation that the sheet does not record is partly confounded with the groups.",
    harmless="The factor is part of the biology, such as a subtype that one group has more of.",
    action="See which samples it sets apart, and adjust with --block or --hidden auto.",
)


def fill_caveats(q_values: Array, without_fills: Array, filled_share: Array, alpha: float) -> Array:
    """`without_fills` are p-values, and `filled_share` that of the most filled cell."""
    rests = (filled_share >= MIN_FILLED_SHARE) | ((filled_share > 0) & ~(without_fills <= alpha))
    on_fills = (rests & (q_values <= alpha)) | (filled_share > 1 - RANK_TOLERANCE)
    return np.select([np.isnan(q_values), on_fills], [UNMEASURED, ON_FILLS], "").astype(object)


def add_caveat(caveats: Array, which: Array, caveat: str) -> None:
    caveats[which] = [f"{earlier}; {caveat}" if earlier else caveat for earlier in caveats[which]]


def hidden_notes(blamed: float) -> list[Note]:
    """Caution against hidden factors that account for the share `blamed` of the list, if any."""
    adjust = setting("hidden", "auto")
    start = f"A hidden factor accounts for about {blamed:.0%} of the significant features"
    message = (
        f"{start}, and is partly confounded with the design. If it is a batch effect and not "
        f"biology, add {adjust}."
    )
    headline = f"{start}; it may be biology or a batch effect (add {adjust})."
    return [UNRECORDED_BATCH.doubt(message, headline=headline, remedy=adjust)] if blamed else []
