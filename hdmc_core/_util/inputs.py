"""Checks on what callers pass: the data matrix, and labels joined to it."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._util.base import Array, InputError, Label, listing

# The comparisons grow with the square of the groups: 50 make 1,225 pairs.
MAX_GROUPS = 50
# The Gram matrix is held in memory, and takes 800 MB at this size.
MAX_SAMPLES = 10_000
# Names, group means and results for each feature are held in memory too.
MAX_FEATURES = 2_000_000


def as_matrix(x: Any) -> Array:
    """`x` as a float64 samples × features array, without a copy where possible."""
    if hasattr(x, "toarray"):
        raise InputError("x is a sparse matrix. Pass x.toarray().")
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        raise InputError("x has masked values. Impute or drop them first.")
    if isinstance(x, np.ndarray) and np.iscomplexobj(x):
        raise InputError("x holds complex numbers. Pass real ones.")
    try:
        if isinstance(x, pd.DataFrame):
            values = x.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold only numbers: {error}") from None
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"x has shape {values.shape}. It must be samples × features.")
    return values


def require_finite(x: Any, values: Array) -> None:
    """Refuse a missing or infinite value, naming its place by the labels of `x`."""
    if np.isfinite(values).all():
        return
    row, column = np.argwhere(~np.isfinite(values))[0]
    where = (x.index[row], x.columns[column]) if isinstance(x, pd.DataFrame) else (row, column)
    raise InputError(
        f"x is {values[row, column]} at sample '{where[0]}', feature '{where[1]}'. "
        "Impute or drop missing and infinite values first."
    )


def check_limits(n_samples: int = 0, n_features: int = 0, n_groups: int = 0) -> None:
    """Refuse more samples, features or groups than the limits allow."""
    for count, limit, what in (
        (n_samples, MAX_SAMPLES, "samples"),
        (n_features, MAX_FEATURES, "features"),
        (n_groups, MAX_GROUPS, "groups"),
    ):
        if count > limit:
            raise InputError(f"There are at least {count:,} {what}; the limit is {limit:,}.")


def joined(labels: Any, x: Any, name: str) -> pd.Series:
    """One value per row of `x`. A Series is joined by index; anything else is taken in order."""
    index = x.index if isinstance(x, pd.DataFrame) else pd.RangeIndex(len(x))
    if not isinstance(labels, pd.Series):
        if np.ndim(labels) != 1 or len(labels) != len(index):
            raise InputError(f"{name} must hold one value for each of the {len(index)} rows of x.")
        return pd.Series(labels, index=index, name=name)
    labels = labels.rename(name if labels.name is None else labels.name)
    if labels.index.equals(index):
        return labels
    if not isinstance(x, pd.DataFrame):
        raise InputError(
            f"x has no index to join the Series {name} to. Pass x as a DataFrame, or pass the "
            "Series' .to_numpy() to take it in order."
        )
    for ids, owner in ((labels.index, name), (index, "x")):
        if ids.has_duplicates:
            repeated = listing(ids[ids.duplicated()].unique())
            raise InputError(f"The index of {owner} repeats {repeated}, so it cannot be joined.")
    if len(absent := index[~index.isin(labels.index)]):
        raise InputError(
            f"{name} has no entry for the samples {listing(absent)}. A Series is joined to the "
            "rows of x by index; pass its .to_numpy() to take it in order."
        )
    return labels.loc[index]


def group_codes(groups: pd.Series) -> tuple[Array, list[Label]]:
    """Number the groups in sorted order, or in the order of a Categorical's categories."""
    if groups.isna().any():
        raise InputError(
            f"The samples {listing(groups.index[groups.isna()])} have no group. Leave them out."
        )
    codes, uniques = pd.factorize(groups, sort=True)
    labels = uniques.tolist()
    check_limits(n_groups=len(labels))
    if len(labels) < 2:
        raise InputError(f"There is only the group {listing(labels)}; comparisons need two.")
    if single := [labels[g] for g in np.flatnonzero(np.bincount(codes) < 2)]:
        raise InputError(
            f"Each group needs at least 2 samples, and there is one in {listing(single)}. "
            "Leave such groups out."
        )
    return codes, labels


def nuisance_table(x: Any, block: Any, covariates: Any) -> pd.DataFrame:
    """The block, as a factor, and the covariates, joined to the rows of `x`."""
    columns: list[pd.Series] = []
    if isinstance(block, pd.DataFrame | dict):
        columns += [joined(v, x, str(name)).astype("category") for name, v in block.items()]
    elif block is not None:
        columns.append(joined(block, x, "block").astype("category"))
    if isinstance(covariates, pd.DataFrame | dict):
        columns += [joined(values, x, str(name)) for name, values in covariates.items()]
    elif covariates is not None and np.ndim(covariates) == 2:
        parts = np.asarray(covariates).T
        columns += [joined(values, x, f"covariate {j}") for j, values in enumerate(parts)]
    elif covariates is not None:
        columns.append(joined(covariates, x, "covariate"))
    if not columns:
        return pd.DataFrame(index=x.index if isinstance(x, pd.DataFrame) else range(len(x)))
    table = pd.concat(columns, axis=1).infer_objects()
    if table.columns.has_duplicates:
        raise InputError(f"The model names a column twice: {listing(table.columns)}.")
    return table
