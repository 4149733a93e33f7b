"""What a feature's finding rests on, and what is said when most of the list rests on it."""

from typing import NamedTuple

import numpy as np

from hdmc_core._util.base import Array, Note
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.linalg import RANK_TOLERANCE
from hdmc_core._util.spelling import setting

# What the column `caveat` can say
UNMEASURED = "no measured value to compare"
ON_FILLS = "rests on filled values"
ON_HIDDEN = "not shown once hidden factors are allowed for"
CAVEATS = ("", UNMEASURED, ON_FILLS, ON_HIDDEN, f"{ON_FILLS}; {ON_HIDDEN}")
# A finding rests on fills if they make up this share of a cell that it compares.
MIN_FILLED_SHARE = 0.5
# The whole finding is qualified if more than this share of the list is lost, and this many.
MAX_SHARE_LOST, MIN_FEATURES_LOST = 0.35, 10
UNRECORDED_BATCH = Check(
    "hidden-factor",
    Topic.HIDDEN,
    Bearing.VERDICT,
    meaning="Variation that the sheet does not record is partly confounded with the groups.",
    harmless="The factor is part of the biology, such as the strength of a response.",
    action="See which samples it sets apart, and adjust with --block or --hidden auto.",
)


def fill_caveats(q_values: Array, without_fills: Array, filled_share: Array, alpha: float) -> Array:
    """`without_fills` are p-values, and `filled_share` that of the most filled cell."""
    rests = (filled_share >= MIN_FILLED_SHARE) | ((filled_share > 0) & ~(without_fills <= alpha))
    on_fills = (rests & (q_values <= alpha)) | (filled_share > 1 - RANK_TOLERANCE)
    return np.select([np.isnan(q_values), on_fills], [UNMEASURED, ON_FILLS], "").astype(object)


def add_caveat(caveats: Array, which: Array, caveat: str) -> None:
    caveats[which] = [f"{earlier}; {caveat}" if earlier else caveat for earlier in caveats[which]]


class HiddenFactorLoss(NamedTuple):
    """How many features are significant in some comparison, and how many hidden factors cost."""

    n_significant: int
    lost: int
    n_comparisons: int

    def notes(self) -> list[Note]:
        what = "features in the lists" if self.n_comparisons > 1 else "significant features"
        counted = f"{self.lost:,} of the {self.n_significant:,} {what}"
        if self.lost <= MAX_SHARE_LOST * self.n_significant or self.lost < MIN_FEATURES_LOST:
            message = f"Once hidden factors are allowed for, {counted} are not. Each has a caveat."
            return [Note("info", message)] if self.lost else []
        adjust = setting("hidden", "auto")
        return [
            UNRECORDED_BATCH.doubt(
                "The samples share a pattern that the design does not state, and that leans on it. "
                f"Once it is allowed for, {counted} are lost, and each of those has a caveat. It "
                "may be part of the biology, or a batch that nobody wrote down: see which samples "
                f"it sets apart. {adjust} adjusts for it.",
                headline=f"A hidden factor accounts for {counted}; it may be biology or an "
                f"unrecorded batch ({adjust} adjusts for it).",
                remedy=adjust,
                n_features=self.lost,
            )
        ]
