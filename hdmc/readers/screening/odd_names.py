"""Names that break the pattern which all the others follow."""

import pandas as pd

# Names follow a pattern only if at least this many fit it.
MIN_NAMES_IN_PATTERN = 6
# Names follow no pattern if more than this number, or this share, of them break it.
MAX_ODD_NAMES, MAX_ODD_NAME_SHARE = 12, 0.3
# Kinds of id whose letters vary: lineages, hashes, sequences and UniProt accessions
_FAMILIES = r"^(?:[dk]__.*|[0-9a-f]{32}|[ACGT]{50,}|[A-Z]\d[A-Z\d]{3}\d(?:[-;].*)?)$"


def odd_names(names: pd.Series) -> pd.Series:
    """Mark the few names that differ from a pattern, such as OTU_1, OTU_2, that the rest share."""
    shapes = names.str.replace(_FAMILIES, "0", regex=True).str.replace(r"[\d.]+", "0", regex=True)
    counts = shapes.value_counts()
    # Two numbered names of one shape are a series too, like A1, A2 beside B1, B2.
    series = counts[(counts > 1) & counts.index.str.contains("0")]
    odd = ~shapes.isin(series.index)
    few = odd.sum() <= min(MAX_ODD_NAMES, MAX_ODD_NAME_SHARE * len(names))
    return odd & bool(few and series.sum() >= MIN_NAMES_IN_PATTERN)
