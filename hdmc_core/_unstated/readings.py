"""How a column lies to the design, and so the ways in which it could be allowed for."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.cells import varies_within
from hdmc_core._summary.design import linked_sets
from hdmc_core._summary.layout import Variables
from hdmc_core._unstated import names
from hdmc_core._unstated.study import DesignedSamples, combined
from hdmc_core._util import Array, setting

# The values of the `relation` column
NESTED = "nested"
CROSSED = "crossed"
CONFOUNDED = "confounded"
NUMERIC = "numeric"
CONSTANT = "constant"
IDS = "ids"
MOSTLY_EMPTY = "mostly empty"
TECHNICAL = "technical groups"
# The roles that a column can take, named as their options are
SUBJECT = "subject"
BLOCK = "block"
COVARIATE = "covariate"
FACTOR = "factor"

# Up to this many whole numbers are codes, such as batches. More are usually a measurement.
MAX_CODE_LEVELS = 10
# Numbers repeat by design, and not by chance, if they have at most this many values per sample.
REPEATS_BY_DESIGN = 2 / 3
# A block needs a design column for each level, so one with more levels is tried as the subject.
MAX_BLOCK_LEVELS = 200
# A column with more levels than this, each with few samples, is one of subjects and no factor.
MAX_FACTOR_LEVELS = 5
# Two crossed levels, such as the sexes, are no sample of subjects.
MIN_LEVELS_AS_SUBJECTS = 3
# With more blank cells than this share, borrowing labels would itself make a column seem to matter.
MAX_BORROWED_LABEL_SHARE = 0.1
# Levels are categories, and no planned repeats, if the largest has this many times the smallest.
MIN_IMBALANCE_OF_CATEGORIES = 10


class ColumnRole(NamedTuple):
    """One way to allow for a column. `values` has no missing cell.

    `beyond_block` marks a role that is judged by what it adds to a block: a subject's repeats, or
    a factor's interaction. Subjects that may be a measurement are judged beyond a curve in their
    `numbers`, and those that `may_be_categories`, such as subtypes, only by the verdict.
    """

    role: str
    values: pd.Series
    beyond_block: bool = False
    numbers: Array | None = None
    may_be_categories: bool = False

    @property
    def codes(self) -> Array:
        return pd.factorize(self.values)[0]

    @property
    def flag(self) -> str:
        name = "covariates" if self.role == COVARIATE else self.role
        return setting(name, str(self.values.name))

    def applied_to(self, variables: Variables) -> Variables:
        """The design with the column in this role, and in no other."""
        nuisance = variables.nuisance.drop(columns=[self.values.name], errors="ignore")
        variables = variables._replace(nuisance=nuisance)
        if self.role == SUBJECT:
            return variables._replace(subject=self.values)
        if self.role == FACTOR:
            return variables._replace(factor=self.values)
        return variables._replace(nuisance=pd.concat([nuisance, self.values], axis=1))


def _as_labels(column: pd.Series, blanks: Array) -> pd.Series:
    """The column as labels, where missing cells share a label if they share a code in `blanks`."""
    codes = pd.factorize(column, sort=True)[0]
    codes = np.where(codes < 0, codes.max() + 1 + blanks, codes)
    return pd.Series(codes, column.index, name=column.name).astype(str)


def _from_nearest(column: pd.Series, study: DesignedSamples) -> pd.Series:
    """Give a few blank cells the label of the nearest sample in their group.

    As a subject of its own, a sample that repeats another would count as new evidence.
    """
    blank, codes, geometry = column.isna().to_numpy(), study.moments.codes, study.moments.geometry
    if blank.mean() > MAX_BORROWED_LABEL_SHARE:
        return column
    column = column.copy()
    for row in np.flatnonzero(blank):
        if len(others := np.flatnonzero(~blank & (codes == codes[row]))):
            dots = geometry.times(np.eye(len(codes), 1, -int(row)))[others, 0]
            nearest = others[(geometry.diagonal()[others] - 2 * dots).argmin()]
            column.iloc[row] = column.iloc[nearest]
    return column


def _separates(column: pd.Series, cells: Array) -> bool:
    """Whether the cells fall into sets that share none of the column's levels."""
    known = column.notna().to_numpy()
    seen = np.zeros((column.nunique(), cells.max() + 1), dtype=bool)
    seen[pd.factorize(column[known])[0], cells[known]] = True
    filled = seen.any(axis=0)
    only_in_one = filled.sum() == 1 and not filled.all()
    return bool(only_in_one or linked_sets(seen[:, filled]).max() > 0)


def _are_serial(column: pd.Series) -> bool:
    """Whether the labels are numbers or letters after one prefix, as ids are."""
    labels = pd.Series(column.dropna().unique()).astype(str)
    return bool(labels.str.replace(r"([\d.]+|\b[A-Z])$", "#", regex=True).nunique() == 1)


def _crossed_readings(
    column: pd.Series, block: ColumnRole, subject: ColumnRole, study: DesignedSamples
) -> list[ColumnRole]:
    """Many levels with few samples each are subjects. A few are a block, or else a factor."""
    name, count, codes = str(column.name), column.nunique(), subject.codes
    if names.named_like_a_batch(name) and not names.named_like_subjects(name):
        return [block]
    repeats = len(np.unique(study.units)) / len(np.unique(combined(codes, study.cells)))
    is_many = count > MAX_FACTOR_LEVELS and (count > 2 * repeats or _are_serial(column))
    is_named = count >= MIN_LEVELS_AS_SUBJECTS and names.named_like_subjects(name)
    may_restart = count >= MIN_LEVELS_AS_SUBJECTS and _are_serial(column)
    if is_many or is_named or (may_restart and study.ids_restart(subject.values)):
        is_stated_block = column.name in study.variables.nuisance
        if is_stated_block and repeats <= 1:
            return []
        return [subject._replace(beyond_block=is_stated_block)]
    return _as_conditions(block, study)


def _as_conditions(block: ColumnRole, study: DesignedSamples) -> list[ColumnRole]:
    repeats = len(np.unique(study.units)) / len(np.unique(combined(block.codes, study.cells)))
    if study.moments.layout.factor or study.moments.k == 1 or repeats == 1:
        return [block]
    return [block, block._replace(role=FACTOR, beyond_block=True)]


def _crossed_readings_of_format_2(
    column: pd.Series, block: ColumnRole, subject: ColumnRole, study: DesignedSamples
) -> list[ColumnRole]:
    """Any column whose levels repeat within a group was also tried as the subject."""
    if varies_within(study.units, combined(subject.codes, study.moments.codes)):
        return [block, subject._replace(beyond_block=True)]
    return [block]


def _label_readings(column: pd.Series, study: DesignedSamples) -> tuple[str, list[ColumnRole]]:
    block = ColumnRole(BLOCK, _as_labels(column, np.zeros(len(column), int)))
    subject = ColumnRole(SUBJECT, _as_labels(_from_nearest(column, study), study.units))
    groups, trend, codes = study.moments.codes, study.moments.layout.trend, subject.codes
    holds_whole_units = not varies_within(codes, study.units)
    fixes_trend = trend is not None and not varies_within(pd.factorize(trend.values)[0], codes)
    nested = _separates(column, groups) or (fixes_trend and study.moments.k == 1)
    relation = NESTED if nested else CROSSED
    too_many = column.nunique() > MAX_BLOCK_LEVELS
    if not holds_whole_units:
        within_units = not varies_within(study.units, codes)
        return relation, [] if too_many or within_units else [block]
    if nested or too_many:
        return relation, [subject]
    if fixes_trend or _separates(column, study.cells):
        return relation, [block, subject]
    crossed = _crossed_readings if study.rules.by_structure else _crossed_readings_of_format_2
    return relation, crossed(column, block, subject, study)


def _number_readings(column: pd.Series, study: DesignedSamples) -> tuple[str, list[ColumnRole]]:
    slope = ColumnRole(COVARIATE, column.fillna(column.mean()))
    counts = column.value_counts()
    n_units = len(np.unique(study.units[column.notna()]))
    is_whole = bool((counts.index % 1 == 0).all())
    if len(counts) > max(2, REPEATS_BY_DESIGN * n_units):
        return NUMERIC, [slope]
    relation, as_labels = _label_readings(column, study)
    if relation == NESTED and column.notna().groupby(study.moments.codes).any().all():
        return relation, as_labels
    if len(counts) == 2 or (is_whole and (len(counts) <= MAX_CODE_LEVELS or counts.min() > 1)):
        return relation, as_labels if len(counts) <= MAX_CODE_LEVELS else [slope, *as_labels]
    return NUMERIC, [slope, *(one for one in as_labels if is_whole and one.role == SUBJECT)]


def _own_words(column: pd.Series, groups: Array) -> pd.Series:
    """The labels without the words that their whole group shares: liver, of ctl_liver."""
    words = column.astype(str).fillna("").str.split(r"[-_ ]")
    shared = {g: set.intersection(*map(set, rows)) for g, rows in words.groupby(groups)}
    kept = [[w for w in row if w not in shared[g]] for row, g in zip(words, groups, strict=True)]
    return pd.Series(map(" ".join, kept), column.index, name=column.name)[column.notna()]


def _vetted_subject(
    column: pd.Series, relation: str, subject: ColumnRole, study: DesignedSamples
) -> list[ColumnRole]:
    """What to try where the structure allows subjects, but no name says that they are."""
    counts, labels = column.value_counts(), _own_words(column, study.moments.codes)
    is_words = labels.str.fullmatch(r"(?=.*[a-z]{2})\D*[a-z]|").all()
    recur = is_words and labels.nunique() < len(counts) if relation == NESTED else is_words
    conditions = _as_conditions(ColumnRole(BLOCK, _as_labels(column, 0 * study.units)), study)
    is_irregular = len(counts) > (MAX_FACTOR_LEVELS if counts.nunique() > 1 else MAX_CODE_LEVELS)
    is_measured = is_irregular and pd.api.types.is_numeric_dtype(column)
    slope = [ColumnRole(COVARIATE, column.fillna(column.mean()))] if is_measured else []
    if names.names_conditions(labels) or (recur and counts.max() > study.moments.k):
        return slope or ([] if relation == NESTED else conditions)
    if slope:
        return [*slope, subject._replace(numbers=slope[0].values.to_numpy(dtype=float))]
    is_uneven = counts.max() >= MIN_IMBALANCE_OF_CATEGORIES * counts.min()
    return [subject._replace(may_be_categories=relation == NESTED and (is_words or is_uneven))]


def _vetted(
    column: pd.Series, relation: str, readings: list[ColumnRole], study: DesignedSamples
) -> tuple[str, list[ColumnRole]]:
    """An id or a row's number is never a slope, and a measurement or a time is never a subject."""
    is_id, is_batch = names.named_like_ids(str(column.name)), names.records_processing(column)
    if relation == NUMERIC and (column.dropna() % 1 == 0).all() and not is_batch:
        if column.dropna().is_unique:
            changes = np.count_nonzero(np.diff(study.moments.codes[np.argsort(column.to_numpy())]))
            if 0 < changes < study.moments.k:
                return CONFOUNDED, []
        elif len(readings) == 1:  # a few ties, which may be repeats
            readings += [one for one in _label_readings(column, study)[1] if one.role == SUBJECT]
    if is_id or is_batch or column.nunique() <= study.moments.k:
        return relation, [one for one in readings if not is_id or one.role != COVARIATE]
    by_role = {one.role: one for one in readings}
    if subject := by_role.pop(SUBJECT, None):
        by_role |= {one.role: one for one in _vetted_subject(column, relation, subject, study)}
    return relation, list(by_role.values())


def readings_of(column: pd.Series, study: DesignedSamples) -> tuple[str, list[ColumnRole]]:
    """The column's relation to the groups, and its readings from the plainest to the boldest.

    A missing cell is the nearest sample's subject, another level of a block, or a covariate's mean.
    """
    if study.rules.vets_columns and 0.5 < column.isna().mean() < 1:
        return MOSTLY_EMPTY, []
    if column.nunique() == 1 and column.hasnans:  # a mark on some samples, such as "haemolysed"
        column = column.isna().astype(str)
    if column.nunique() < 2:
        return CONSTANT, []
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if not is_numeric and column.dropna().is_unique:
        return IDS, []
    readings = (_number_readings if is_numeric else _label_readings)(column, study)
    return _vetted(column, *readings, study) if study.rules.vets_columns else readings


def other_readings_of(column: pd.Series, study: DesignedSamples) -> tuple[str, list[ColumnRole]]:
    """The roles of a stated block or covariate that go beyond the one it has."""
    relation, readings = readings_of(column, study)
    is_slope = pd.api.types.is_numeric_dtype(column) and column.nunique() > 2
    own = (COVARIATE, FACTOR) if is_slope else (COVARIATE, FACTOR, BLOCK)
    return relation, [reading for reading in readings if reading.role not in own]
