"""Whether a new batch repeats samples or subjects of an earlier one.

Counting a sample twice doubles the evidence of whatever chance put in it. Ids cannot settle the
matter, as every batch may have an S1 and a second delivery may rename it. So values are compared.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import binom

from hdmc.schemas.looks import Member
from hdmc.schemas.messages import listing
from hdmc.service.studies.members import read_features, read_labels, read_values
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Bearing, Check, Topic

FEATURES_COMPARED = 2000
# With fewer features, different samples come close to each other by chance.
MIN_FEATURES_TO_FIND_COPIES = 30
# A copy's squared distance is under this share of that from either sample to the nearest in its own
# batch. Rounding and rescaling stay well under it, and different samples lie near 1.
COPY_DISTANCE = 0.1
# Samples with one id are the same subjects if chance would make so many alike less often than this.
NAMESAKE_LEVEL = 1e-4
RECURRING_IDS = Check(
    "recurring-ids",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="An id occurs in several batches, for one subject who returned or for several.",
    harmless="The message says correctly which it is.",
    action="Give each subject one id in the study, and name that column as 'subject'.",
)


def _standardised(
    new: np.ndarray, old: np.ndarray, transform: str
) -> tuple[np.ndarray, np.ndarray]:
    """Put two batches on one scale, without loading or gaps, and with equal weight on features."""
    values = np.vstack([new, old])
    if transform != "none":
        values = np.log(np.where(values > 0, values, np.nan))
    table = pd.DataFrame(values)
    table -= table.mean()
    table = table.sub(table.mean(axis=1), axis=0).fillna(0)
    values = table.to_numpy()
    spread = np.sqrt(values[: len(new)].var(axis=0) + values[len(new) :].var(axis=0))
    values = values[:, spread > 0] / spread[spread > 0]
    return values[: len(new)], values[len(new) :]


def _nearest_within(values: np.ndarray) -> np.ndarray:
    distances = cdist(values, values, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances.min(axis=1))


def _near_copies(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Mark the pairs of a new and an old sample that are far closer than any within a batch."""
    usual = np.minimum.outer(_nearest_within(new), _nearest_within(old))
    return np.asarray(cdist(new, old, "sqeuclidean") < COPY_DISTANCE * usual)


def _exact_copies(new: np.ndarray, old: np.ndarray, same_id: np.ndarray) -> np.ndarray:
    """Mark the equal pairs. A few whole numbers can be equal by chance, so those need one id."""
    new, old = np.nan_to_num(new), np.nan_to_num(old)
    is_full = (new != 0).sum(axis=1) >= MIN_FEATURES_TO_FIND_COPIES
    is_telling = is_full | (new % 1 != 0).any(axis=1)
    return np.asarray((cdist(new, old, "cityblock") == 0) & (is_telling[:, None] | same_id))


def _residuals(values: np.ndarray, labels: pd.DataFrame, group: str | None) -> np.ndarray:
    table = pd.DataFrame(values)
    groups = labels[group].to_numpy() if group else np.zeros(len(table))
    return np.asarray(table - table.groupby(groups).transform("mean"))


def _namesakes_are_alike(new: np.ndarray, old: np.ndarray, same_id: np.ndarray) -> bool:
    """Whether the old sample most like a new one has its id more often than chance allows."""
    lengths = np.linalg.norm(old, axis=1)
    likeness = new @ old.T / np.where(lengths > 0, lengths, 1)
    hits = same_id[np.arange(len(new)), likeness.argmax(axis=1)].sum()
    return bool(binom.sf(hits - 1, same_id.sum(), 1 / len(old)) < NAMESAKE_LEVEL)


def check_repeats(folder: Path, new: Member, old: Member, settings: dict[str, Any]) -> None:
    """Refuse a batch that holds samples of `old`, or its subjects without saying so."""
    features = read_features(folder, new).intersection(read_features(folder, old), sort=False)
    if features.empty:  # the pooled run refuses that, and says which ids each has
        return
    features = features[:: 1 + (len(features) - 1) // FEATURES_COMPARED]
    labels, old_labels = read_labels(folder, new), read_labels(folder, old)
    values, old_values = read_values(folder, new, features), read_values(folder, old, features)
    same_id = np.equal.outer(labels.index.to_numpy(), old_labels.index.to_numpy())
    copies = _exact_copies(values, old_values, same_id)
    values, old_values = _standardised(values, old_values, settings["transform"])
    is_wide = values.shape[1] >= MIN_FEATURES_TO_FIND_COPIES
    if is_wide:
        copies |= _near_copies(values, old_values)
        # A second export may have had its features centred, or a batch effect taken out.
        copies |= _near_copies(values - values.mean(axis=0), old_values - old_values.mean(axis=0))
    if copies.any():
        raise InputError(
            f"Its samples {listing(labels.index[copies.any(axis=1)])} have the values of "
            f"{listing(old_labels.index[copies.any(axis=0)])} in the batch '{old.batch}', and "
            f"would count twice. If it mends that batch, deliver it in a folder named "
            f"'{old.batch}'. Otherwise list them under 'exclude'."
        )
    if is_wide and same_id.any() and not settings["subject"]:
        residuals = _residuals(values, labels, settings["group"])
        old_residuals = _residuals(old_values, old_labels, settings["group"])
        if _namesakes_are_alike(residuals, old_residuals, same_id):
            raise InputError(
                f"Its samples {listing(labels.index[same_id.any(axis=1)])} resemble those with "
                f"the same ids in the batch '{old.batch}', as if the same subjects were measured "
                f"again. If it replaces that batch, deliver it in a folder named '{old.batch}'. To "
                "use both, name a column of the subjects' ids as 'subject' in hdmc.yaml."
            )


def recurring_notes(labels: list[pd.DataFrame], subject: str | None) -> list[Note]:
    """Say how ids that occur in several batches were taken. `labels` has each batch's."""
    by_batch = (table[subject].unique() if subject else table.index for table in labels)
    ids = pd.concat(map(pd.Series, by_batch))
    if not len(recurring := ids[ids.duplicated()].unique()):
        return []
    if subject:
        message = (
            f"In '{subject}', {listing(recurring)} occur in several batches, and each is taken as "
            "one subject who returned. If each batch numbers its own, give them distinct ids."
        )
    else:
        message = (
            f"The sample ids {listing(recurring)} occur in several batches with different values, "
            "and are taken as different subjects. If subjects returned, the evidence is "
            "overstated: name a column of their ids as 'subject' in hdmc.yaml."
        )
    return [RECURRING_IDS.doubt(message, samples=() if subject else recurring)]
