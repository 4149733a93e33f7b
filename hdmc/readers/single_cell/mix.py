"""Whether the mix of cell types follows the groups, which would pass for a change in every type."""

import re

import numpy as np
import pandas as pd
from scipy import special

from hdmc.readers.names import column_key
from hdmc.schemas.messages import flag
from hdmc_core.blockwise import Bearing, Check, Doubt, Topic

_TYPES = re.compile(
    r"type|clust|annot|leiden|louvain|lineage|population|subset|ident$|labels?$|class"
)
MAX_CELL_TYPES = 100
# The mix differs if some type's share does at this level, over all types, and by this much.
MIX_ALPHA, MIN_SHARE_DIFFERENCE = 0.05, 0.05
CELL_MIX = Check(
    "cell-composition",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="The groups hold different shares of the cell types, which were summed together.",
    harmless="The question is about the whole tissue, whatever its composition.",
    action="Compare within each cell type, with --by.",
)


def _chance(shares: pd.DataFrame, groups: np.ndarray) -> pd.Series:
    """Each type's p-value, by an F test of its arcsine-root share in the samples."""
    scores = np.arcsin(np.sqrt(shares))
    within = ((scores - scores.groupby(groups).transform("mean")) ** 2).sum()
    total, k = ((scores - scores.mean()) ** 2).sum(), len(set(groups))
    return special.betainc((len(groups) - k) / 2, (k - 1) / 2, (within / total).clip(upper=1))


def mix_cautions(cells: pd.DataFrame, codes: np.ndarray, group: str) -> list[Doubt]:
    """`cells` has the columns that were summed over, and `codes` each cell's sample."""
    groups = cells[group].groupby(codes).first().to_numpy()
    if not 1 < len(set(groups)) < len(groups):
        return []
    for name in (name for name in cells if name != group and _TYPES.search(column_key(name))):
        if not 1 < cells[name].nunique() <= MAX_CELL_TYPES:
            continue
        shares = pd.crosstab(codes, cells[name].to_numpy(), normalize="index")
        means = shares.groupby(groups).mean()
        gaps = (means.max() - means.min())[_chance(shares, groups) * shares.shape[1] < MIX_ALPHA]
        if len(gaps) and gaps.max() >= MIN_SHARE_DIFFERENCE:
            share, within = means[gaps.idxmax()], flag("by", name)
            message = (
                f"The mix of cell types follows the groups: '{share.name}' is {share.min():.0%} of "
                f"the cells in '{share.idxmin()}' and {share.max():.0%} in '{share.idxmax()}', so "
                f"its markers will differ though no cell changed. Compare within types: {within}."
            )
            headline = f"The mix of cell types follows the groups ({within} compares within types)."
            return [CELL_MIX.doubt(message, headline=headline, remedy=within)]
    return []
