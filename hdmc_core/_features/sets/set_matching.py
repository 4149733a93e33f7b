"""Matching the members of gene sets to the features of the data."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd
from scipy import sparse

from hdmc_core._util import Array, InputError, Label, Note, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.spelling import with_setting

# A set of one feature is only that feature, which `feature_effects` tests.
MIN_SET_SIZE = 2
# Letter case counts, since the fly has the genes na and nan.
_NO_SYMBOL = {*("-" * n for n in range(4)), ".", "NA", "N/A", "#N/A", "NaN", "null", "NULL"}
UNMATCHED_SETS = Check(
    "unmatched-gene-sets",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="Most of the gene sets' members are not among the analysed features.",
    harmless="The assay measures only a part of the genome, as a panel or proteomics does.",
    action="Use sets for the same species and kind of id as the matrix, or --annotation.",
)


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """The gene sets that can be tested, and notes on what was left out.

    `membership` is sets × `columns`, the features that belong to any set. `labels` holds the symbol
    of each of those, or else its id. `is_counted` marks, among all features, those that a set is
    compared with.
    """

    names: list[str]
    columns: Array
    membership: sparse.csr_array
    notes: list[Note]
    labels: list[str]
    is_counted: Array


def symbols_in(text: str) -> list[str]:
    """The genes that a cell names: several for a probe or protein group, none for a placeholder."""
    parts = map(str.strip, text.replace("///", ";").split(";"))
    return [part for part in parts if part not in _NO_SYMBOL]


def _keys(name: object) -> Iterable[str]:
    """The ids under which a set may list the feature `name`. An Ensembl id has a version."""
    text = "" if name is None else str(name).strip()
    yield text
    for part in symbols_in(text):
        yield part.partition(".")[0] if part.startswith("ENS") else part


def match_sets(
    gene_sets: Mapping[str, Iterable[Label]],
    features: Sequence[Label],
    symbols: Sequence[Label],
    levels: Array | None = None,
) -> MatchedSets:
    """Match on ids and symbols exactly, and failing that whatever the letter case.

    Given the features' `levels`, a gene with several features is counted once, by its highest,
    and a minority of features without symbols is not counted.
    """
    if not hasattr(gene_sets, "items") or any(isinstance(s, str) for _, s in gene_sets.items()):
        raise InputError("Give the gene sets as a dict from each set's name to a list of members.")
    wanted = {name: set(map(str, members)) for name, members in gene_sets.items()}
    members = set().union(*wanted.values())
    folded_members = {member.casefold() for member in members}
    exact: dict[str, set[int]] = defaultdict(set)
    folded: dict[str, set[int]] = defaultdict(set)
    for names in (features, symbols):
        for column, name in enumerate(names):
            for key in _keys(name):
                if key and key.casefold() in folded_members:
                    exact[key].add(column)
                    folded[key.casefold()].add(column)
    columns_of = {m: exact.get(m) or folded.get(m.casefold(), set()) for m in members}
    labels = [str(s or f) for f, s in zip_longest(features, symbols)]
    is_counted = np.ones(len(features), bool)
    notes: list[Note] = []
    if levels is not None and (n_repeated := sum(len(c) > 1 for c in columns_of.values())):
        highest_first = np.argsort(-levels, kind="stable")
        ranks = np.argsort(highest_first)
        columns_of = {m: c and {min(c, key=ranks.item)} for m, c in columns_of.items()}
        is_counted = ~pd.Index(labels)[highest_first].duplicated()[ranks]
        text = f"{n_repeated:,} gene set members match several features, and each counts once:"
        notes.append(Note("info", f"{text} by the feature with the highest mean over all samples."))
    matched = {
        name: sorted({column for member in listed for column in columns_of[member]})
        for name, listed in wanted.items()
    }
    kept = {name: columns for name, columns in matched.items() if len(columns) >= MIN_SET_SIZE}
    if not kept:
        raise InputError(
            f"No gene set has {MIN_SET_SIZE} members among the features. The sets name "
            f"{listing(sorted(members), 3)}; the features are {listing(features, 3)}. "
            "Use sets with the same kind of id as the matrix, or give the features' symbols"
            f"{with_setting('annotation')}."
        )
    if absent := sorted(m for m in members if not columns_of[m]):
        bearing = Bearing.ASIDE if len(absent) > len(members) / 2 else Bearing.RECORD
        advice = " Check the sets' species and kind of id." if bearing is Bearing.ASIDE else ""
        text = f"{len(absent):,} of {len(members):,} gene set members are not among the analysed"
        text += f" features: {listing(absent, 3)}.{advice}"
        notes.append(UNMATCHED_SETS.doubt(text, bears_on=bearing))
    if recased := sum(1 for m in members if columns_of[m] and m not in exact):
        text = f"{recased:,} gene set members matched only in another letter case."
        notes.append(Note("info", text))
    if small := [name for name in matched if name not in kept]:
        text = f"{len(small):,} gene sets with fewer than {MIN_SET_SIZE} matched features were"
        notes.append(Note("info", f"{text} left out: {listing(small, 3)}."))
    columns, indices = np.unique(np.concatenate(list(kept.values())), return_inverse=True)
    pointers = np.cumsum([0, *map(len, kept.values())])
    membership = sparse.csr_array((np.ones(len(indices)), indices, pointers))
    has_symbol = np.array([bool(symbol) for symbol in symbols] or [True] * len(features))
    if levels is not None and has_symbol[columns].all() and 0.5 < has_symbol.mean() < 1:
        is_counted &= has_symbol
        text = f"Gene sets are not compared with the {(~has_symbol).sum():,} features that have"
        notes.append(Note("info", f"{text} no symbol, since no set could hold those."))
    is_counted[columns] = True
    labels = [labels[j] for j in columns]
    return MatchedSets(list(kept), columns, membership, notes, labels, is_counted)
