"""Rows that their ids mark as decoys, contaminants, controls or unassigned reads."""

import pandas as pd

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
    "a spike-in": r"ERCC[-._]\d{5}|SIRV\d",
    # HUMAnN, with or without a stratum
    "reads that were not assigned": (
        r"(?:(?:READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED|UniRef\d+_unknown)(?:$|[|:])"
    ),
}
_ANY = "|".join(_CONTROLS.values())


def control_reasons(ids: pd.Series) -> pd.Series:
    """Say why each row is no feature, with an empty string where its id gives no cause."""
    reasons = pd.Series("", ids.index)
    marked = ids[ids.str.match(f"(?:{_ANY})")]
    for reason, start in _CONTROLS.items():
        reasons[marked.index[marked.str.match(f"(?:{start})")]] = reason
    return reasons
