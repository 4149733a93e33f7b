"""Blocks and covariates: their design columns, and whether the groups survive them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdmc_core._util import Array, InputError, Note, listing, setting, with_setting
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.linalg import RANK_TOLERANCE, indicators, orthonormal

# Warn when adjustment keeps less than this share of the information on some comparison.
LOW_EFFICIENCY = 0.8
PARTLY_CONFOUNDED = Check(
    "partly-confounded",
    Topic.DESIGN,
    Bearing.ASIDE,
    meaning="The groups are unbalanced in a block or covariate, so adjusting for it costs power.",
    harmless="The groups differ nonetheless: the tests stay valid.",
    action="Keep the adjustment, and balance the groups in the next batch.",
)
INCOMPLETE_DESIGN = Check(
    "incomplete-design",
    Topic.DESIGN,
    Bearing.ASIDE,
    meaning="A block or second factor has one level, or too few samples of some group in a level.",
    harmless="Those samples were lost or never planned, and no interaction is of interest.",
    action="Check the sheet for missing samples and mistyped labels.",
)


@dataclass(frozen=True, eq=False)
class Design:
    """What a comparison of groups is adjusted for.

    `columns` are the nuisance columns of the linear model, and `names` the variables behind them.
    Samples may swap labels within one of `strata`, which is None when a numeric covariate makes
    every sample unlike the others.
    """

    columns: Array
    strata: Array | None
    names: tuple[str, ...] = ()

    @classmethod
    def one_way(cls, n_samples: int) -> Design:
        """The design that adjusts for nothing."""
        return cls(np.empty((n_samples, 0)), np.zeros(n_samples, dtype=int))

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Design:
        """Encode a table of blocks and covariates: numbers as slopes, the rest as factors."""
        if table.columns.empty:
            return cls.one_way(len(table))
        encoded = [_encode(table[name]) for name in table]
        strata = None
        if not any(_is_slope(table[name]) for name in table):
            strata = table.astype(str).groupby(list(table.columns)).ngroup().to_numpy()
        return cls(np.hstack(encoded), strata, tuple(map(str, table.columns)))

    def with_columns(self, columns: Array, name: str) -> Design:
        """This design, adjusted for one more variable. Its strata are left to be found anew."""
        return Design(np.hstack([self.columns, columns]), None, (*self.names, name))

    def take(self, rows: Array) -> Design:
        """The design of the samples in `rows`, in that order."""
        strata = None if self.strata is None else self.strata[rows]
        return Design(self.columns[rows], strata, self.names)


def linked_sets(seen: Array) -> Array:
    """Number the columns of a table of flags, so that columns that share a row share a number."""
    linked = seen.T.astype(float) @ seen > 0
    while not np.array_equal(further := linked @ linked, linked):
        linked = further
    return np.unique(linked.argmax(axis=1), return_inverse=True)[1]


def _is_slope(column: pd.Series) -> bool:
    """Whether a variable enters the model as a slope, and not as a factor."""
    # With two values a slope and a factor are the same model, and a factor can be permuted within.
    return bool(pd.api.types.is_numeric_dtype(column) and column.nunique() > 2)


def require_values(column: pd.Series, unusable: pd.Series) -> None:
    if unusable.any():
        raise InputError(
            f"'{column.name}' has no usable value for {listing(column.index[unusable])}. "
            "Fill it in, or leave those samples out."
        )


def _encode(column: pd.Series) -> Array:
    """A variable's design columns: a standardised slope, or indicators of all levels but one."""
    require_values(column, column.isna() | column.isin([np.inf, -np.inf]))
    if _is_slope(column):
        values = column.to_numpy(dtype=float)
        return ((values - values.mean()) / values.std())[:, None]
    return indicators(pd.factorize(column.astype(str), sort=True)[0])[:, 1:]


def efficiency(codes: Array, columns: Array) -> float:
    """The least share of information that any comparison of groups keeps after adjustment."""
    groups = indicators(codes)
    contrasts = orthonormal(groups - groups.mean(axis=0))
    nuisance = orthonormal(columns - columns.mean(axis=0))
    overlap = np.linalg.svd(nuisance.T @ contrasts, compute_uv=False)
    return float(1 - overlap.max(initial=0) ** 2)


def _confounded(groups: pd.Series, table: pd.DataFrame) -> InputError:
    """The error for a confounded design, with its cross-tables and the likely mend."""
    lines = [
        f"'{groups.name}' is confounded with {listing(table.columns)}: some groups cannot be "
        "compared once that is adjusted for."
    ]
    advice = (
        "Compare only groups that share its levels. Leaving it out of the model would count its "
        "effects as the groups'."
    )
    for name in table:
        crossed = pd.crosstab(table[name], groups)
        lines += ["", crossed.to_string(max_rows=20)]
        if ((crossed > 0).sum(axis=1) == 1).all() and ((crossed > 0).sum(axis=0) > 1).all():
            advice = (
                f"Each level of '{name}' lies within one group, so its levels are the independent "
                f"units: give {setting('subject', name)}."
            )
            if with_setting("average"):
                advice += f" For technical replicates, {setting('average', name)} will do."
    return InputError("\n".join([*lines, "", advice]))


def check_nuisance(groups: pd.Series, table: pd.DataFrame) -> list[Note]:
    """Refuse a design in which groups cannot be compared, and warn of a weak one."""
    if table.columns.empty:
        return []
    codes = pd.factorize(groups)[0]
    columns = Design.from_table(table).columns
    kept = efficiency(codes, columns)
    if kept < RANK_TOLERANCE:
        alone = [n for n in table if efficiency(codes, _encode(table[n])) < RANK_TOLERANCE]
        raise _confounded(groups, table[alone] if alone else table)
    if orthonormal(np.hstack([indicators(codes), columns])).shape[1] >= len(codes):
        raise InputError(
            f"Adjusting for {listing(table.columns)} uses up all {len(codes)} samples, so none "
            "is left to measure noise. Adjust for less."
        )
    notes: list[Note] = []
    if kept < LOW_EFFICIENCY:
        message = (
            f"'{groups.name}' is partly confounded with {listing(table.columns)}: the worst "
            f"comparison keeps {kept:.0%} of its information. Keep the adjustment: the "
            "tests stay valid, with less power."
        )
        notes.append(PARTLY_CONFOUNDED.doubt(message))
    for name in table:
        if not _is_slope(table[name]):
            notes += _factor_notes(groups, table[name])
    return notes


def _factor_notes(groups: pd.Series, factor: pd.Series) -> list[Note]:
    """Warn of a factor that has one level, or levels that lack some group."""
    crossed = pd.crosstab(factor, groups)
    if len(crossed) == 1:
        message = f"'{factor.name}' has one level, so it adjusts for nothing."
        return [INCOMPLETE_DESIGN.doubt(message)]
    incomplete = crossed.index[(crossed == 0).any(axis=1)]
    if incomplete.empty:
        return []
    kind = "Incomplete pairs" if crossed.to_numpy().max() == 1 else "Incomplete blocks"
    message = (
        f"{kind}: {listing(incomplete, 3)} of '{factor.name}' lack a sample from some group, "
        "and add nothing to comparisons with it. Check the sheet for missing or mistyped samples."
    )
    return [INCOMPLETE_DESIGN.doubt(message)]
