"""One taxonomic rank, and totals or strata: a table that nests them counts each read repeatedly."""

import re

import pandas as pd

from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note

ALL_RANKS = "all"
_NAMES = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
# Each rank by its prefix, as in g__Bacteroides
_RANKS = dict(zip("dkpcofgst", _NAMES, strict=True))
# The rank of each place in a lineage whose names have no prefixes
_BY_DEPTH = _NAMES[1:]
# R turns the separators into dots, which only a prefix after them tells from other dots.
_SEPARATOR = re.compile(r"\s*[|;]\s*|\.+(?=[dkpcofgst]__)")
_PREFIX = re.compile(r"([dkpcofgst])_")
_STRATUM = r"\|(?:unclassified|g__[^|]*\.s__[^|]*|s__[^|]*\.t__[^|]*)$"
_UNCLASSIFIED = ("UNCLASSIFIED", "UNKNOWN", "unclassified")
# Protein groups such as 'P1' and 'P1;P2' nest by chance, but never for this share of the rows.
MIN_NESTED_ROW_SHARE = 0.5
# A clade includes its members if it is as abundant as each, up to rounding, this often.
MIN_INCLUSIVE_CLADE_SHARE, CLADE_ROUNDING = 0.9, 0.99
# A rank is too fine to be the default if it holds less than this share of the abundance.
MIN_RANK_ABUNDANCE_SHARE = 0.5

Lineage = tuple[str, ...]


def _rank_of(lineage: Lineage) -> str:
    if prefix := _PREFIX.match(lineage[-1]):
        return _RANKS[prefix[1]]
    return _BY_DEPTH[min(len(lineage), len(_BY_DEPTH)) - 1]


def _are_nested(lineages: list[Lineage], means: pd.Series) -> bool:
    """Whether rows include other rows. A clade's row may instead hold only its unnamed rest."""
    mean_of = dict(zip(lineages, means.fillna(0), strict=True))
    members = [lineage for lineage in mean_of if lineage[:-1] in mean_of]
    prefixed = any(_PREFIX.match(lineage[-1]) for lineage in members)
    if not members or (not prefixed and len(members) < MIN_NESTED_ROW_SHARE * len(mean_of)):
        return False
    if means.min() < 0:  # centred values cannot show what includes what
        return len(members) >= MIN_NESTED_ROW_SHARE * len(mean_of)
    exceeded = {m[:-1] for m in members if mean_of[m[:-1]] < CLADE_ROUNDING * mean_of[m]}
    return len(exceeded) <= (1 - MIN_INCLUSIVE_CLADE_SHARE) * len({m[:-1] for m in members})


def _default_rank(totals: pd.Series) -> str:
    """The finest rank above strains that holds most of the abundance."""
    present = [rank for rank in _RANKS.values() if rank in totals.index]
    named = [rank for rank in present if rank != "strain"] or present
    covering = [rank for rank in named if totals[rank] >= MIN_RANK_ABUNDANCE_SHARE * totals.max()]
    return (covering or named)[-1]


def _totals_or_strata(strata: pd.Series, rank: str | None, notes: list[Note]) -> pd.Series:
    if rank not in (None, "species"):
        raise InputError(
            f"--rank is '{rank}', but this table is stratified by species only. Give --rank "
            "species for the strata, or leave it out for the community's totals."
        )
    reasons = pd.Series("", strata.index)
    if rank:
        notes.append(Note("info", "The strata by species are analysed, without their totals."))
        return reasons.mask(~strata, "a total of its strata")
    message = (
        "The table holds both totals and their strata by species. The totals are analysed; "
        "--rank species takes the strata instead."
    )
    notes.append(Note("info", message))
    return reasons.mask(strata, "a stratum of a total")


def rank_reasons(
    ids: pd.Series, means: pd.Series, rank: str | None, notes: list[Note]
) -> pd.Series:
    """Say why each row is left out so that one rank remains; `rank` is the user's choice."""
    reasons = pd.Series("", ids.index)
    rank = rank and _RANKS.get(rank.casefold(), rank.casefold())
    if rank == ALL_RANKS or not (rank or ids.str.contains(r"[|;]|\.[pcofgst]__").any()):
        return reasons
    strata = ids.str.contains(_STRATUM) & ~ids.str.match(r"[dk]__")
    if strata.any():
        has_totals = ids[strata].str.replace(_STRATUM, "", regex=True).isin(ids).any()
        return _totals_or_strata(strata, rank, notes) if has_totals else reasons

    taxa = ids[~ids.isin(_UNCLASSIFIED)]
    lineages = [tuple(_SEPARATOR.split(name.rstrip(";| "))) for name in taxa]
    nested = _are_nested(lineages, means[taxa.index])
    prefixed = taxa.str.match("[dkpcofgst]__").mean() > MIN_NESTED_ROW_SHARE
    if nested or prefixed:
        reasons = reasons.mask(ids.isin(_UNCLASSIFIED), "reads that were not assigned")
    if not (nested or rank):
        return reasons
    ranks = pd.Series(map(_rank_of, lineages), taxa.index)
    present = [name for name in _RANKS.values() if name in set(ranks)]
    if not (nested or prefixed):
        raise InputError(
            f"--rank is '{rank}', but the feature ids, such as {listing(ids, 2)}, are not nested "
            "lineages. Leave it out, or give a table that is collapsed to that rank."
        )
    if rank and rank not in present:
        raise InputError(
            f"--rank is '{rank}', but the table has rows for {listing(present, 9)} only. Give one "
            "of these, or a table that is collapsed to that rank."
        )
    # A row that stands in no lineage, such as a library's size, is no part of the abundance.
    parents = {lineage[:-1] for lineage in lineages}
    in_tree = ranks[[len(lineage) > 1 or lineage in parents for lineage in lineages]]
    rank = rank or _default_rank(means.abs().groupby(in_tree).sum())
    if len(present) > 1:
        message = (
            f"The table lists {len(present)} taxonomic ranks. Only the {ranks.eq(rank).sum():,} "
            f"rows at the rank of {rank} are analysed; --rank chooses another."
        )
        notes.append(Note("info", message))
    reasons[ranks.index[ranks != rank]] = f"not at the rank of {rank}"
    return reasons
