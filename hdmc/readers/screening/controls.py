"""Rows that their ids mark as decoys, contaminants, controls or unassigned reads."""

import pandas as pd

from hdmc.readers.names import column_key
from hdmc_core.blockwise import SPIKE_IN

# Each reason, and how the ids that it applies to begin
_CONTROLS = {
    # MaxQuant, Philosopher, OpenMS and MS-GF+
    "reverse hit": r"REV__|(?:rev|REV|XXX)_(?:sp|tr)\||(?i:decoy)_|Reverse_",
    "contaminant": r"CON__|(?i:contam|contaminant)_|(?:sp\|)?Cont_|cRAP[-_\d]",
    # Affymetrix, also as R rewrites it; Agilent; NanoString; Xenium
    "a control probe": (
        r"AFFX[-.]|DarkCorner|GE_BrightCorner|\([-+]\)(?:E1A_r60|3xSLv1|eQC)"
        r"|(?:POS_[A-F]|NEG_[A-H])(?:\(|$)|NegPrb\d|NegControl(?:Probe|Codeword)_"
    ),
    "a spike-in": SPIKE_IN,
    # HUMAnN, with or without a stratum; Kraken
    "reads that were not assigned": (
        r"(?:(?:READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED|UniRef\d+_unknown)(?:$|[|:])"
        r"|(?:unclassified|classified at a higher level|cannot be assigned to .*)$"
    ),
}
_ANY = "|".join(_CONTROLS.values())
# A rank of a lineage, or a whole cell in a column for one rank
_ORGANELLE = r"(?:[a-z]__?|D_\d__)?(?:chloroplast|mitochondria)\s*(?:\(\d+\))?"
_IN_LINEAGE = rf"bacteria.*[;|]\s*{_ORGANELLE}(?:[;|]|$)"
_RANKS = ("class", "order", "family")


def organelle_reasons(features: pd.DataFrame) -> pd.Series:
    """Find the host's chloroplasts and mitochondria, which 16S primers take for bacteria."""
    found = pd.Series(False, features.index)
    for name, column in features.items():
        if pd.api.types.is_string_dtype(column):
            is_rank = column_key(str(name)) in _RANKS
            found |= column.str.contains(f"^{_ORGANELLE}$" if is_rank else _IN_LINEAGE, case=False)
    return found.map({True: "the host's chloroplasts or mitochondria", False: ""})


def standards(features: pd.DataFrame) -> pd.Series:
    """Mark the spike-ins, and the probes that a column of classes calls housekeeping."""
    found = features["feature"].str.match(f"(?:{SPIKE_IN})")
    for name in (name for name in features if column_key(name) in ("codeclass", "classname")):
        found |= features[name].str.casefold() == "housekeeping"
    return found


def control_reasons(ids: pd.Series) -> pd.Series:
    """Say why each row is no feature, with an empty string where its id gives no cause."""
    reasons = pd.Series("", ids.index)
    marked = ids[ids.str.match(f"(?:{_ANY})")]
    for reason, start in _CONTROLS.items():
        reasons[marked.index[marked.str.match(f"(?:{start})")]] = reason
    return reasons
