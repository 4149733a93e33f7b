"""A comparison's numbers as the TSVs and the workbooks have them: in log2, under DESeq2's names."""

import numpy as np
import pyarrow as pa

from hdmc_core.blockwise import FOLD_COLUMNS

# Each stored column's exported name, in the order of the TSVs
NAMES = {
    "difference": "log2FoldChange",
    "std_error": "lfcSE",
    "statistic": "stat",
    "p_value": "pvalue",
    "q_value": "padj",
    **{name: name for name in (*FOLD_COLUMNS, "caveat")},
    "ci_lower": "lfcLower",
    "ci_upper": "lfcUpper",
    "shrunk_difference": "lfcShrunk",
}
_SIZES = ("difference", "std_error", "ci_lower", "ci_upper", "shrunk_difference")


def exported(rows: pa.Table, units: np.ndarray) -> dict[str, pa.Array]:
    """Those of `NAMES` that the rows have. `units` holds each row's `Results.exported_units`."""
    if "shrunk_difference" in rows.column_names:
        # It is missing where a group has no measured value, and then the difference has no size.
        units = np.where(np.isnan(rows["shrunk_difference"].to_numpy()), np.nan, units)
    return {
        title: rows[name]
        if name == "caveat"
        else pa.array(rows[name].to_numpy() * (units if name in _SIZES else 1), from_pandas=True)
        for name, title in NAMES.items()
        if name in rows.column_names
    }
