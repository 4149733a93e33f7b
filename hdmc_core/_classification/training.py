"""The whole procedure: select features, choose a rule, calibrate it, and cross-validate all that.

Where differences are broad the distance over all features does better than any signature, so it is
one of the candidates. The choice and the calibration are made again inside each outer fold.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._classification.calibration import calibrate
from hdmc_core._classification.covariates import Covariates
from hdmc_core._classification.folds import Folds
from hdmc_core._classification.performance import CROSS_VALIDATION_INFLATION, performance
from hdmc_core._classification.signature import Signature, distance_scores, signatures
from hdmc_core._features.linear.prior_sample import PriorSample
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import TINY, Array, InputError, indicators, rules_of, run_jobs, setting

# The sizes that are tried for two groups. More groups get more in proportion.
SIZES = (5, 10, 30, 50, 100)
# A small study's log-loss is noisy, so each step from the middle size must gain this much of it.
COST_OF_STEP = 0.1
# Under the rules before v4 there is one signature, of this size in all and at least this per group.
FIXED_SIZE, MIN_FIXED_PER_GROUP = 30, 10


class Choice(NamedTuple):
    """The `rule` to use, and for each rule what turns its scores into log odds, and its loss."""

    rule: int
    slopes: Array
    calibrations: Array
    losses: Array

    def logits(self, rule: int, scores: Array, covariates: Array) -> Array:
        temperature, *offsets = self.calibrations[rule]
        return np.asarray(offsets - temperature * (scores - covariates @ self.slopes[rule]))


@dataclass(frozen=True, eq=False)
class Trained:
    """The candidate rules are the first `sizes` features of `best`, and last the distance."""

    folds: Folds
    covariates: Covariates
    best: Signature | None
    sizes: list[int]
    scores: Array  # rules × samples × groups, without the sample's fold if `folds.is_nested`
    choice: Choice  # made from those scores
    probabilities: Array  # samples × groups, by the whole procedure without the sample's fold
    in_folds: list[Array]  # the features of `best` as each outer training set ranks them
    # False where the labels must be the plain rule's: for the distance alone, and old runs.
    moves_cut: bool

    @property
    def signature(self) -> Signature | None:
        """The chosen signature, or None if the distance did better."""
        if self.best is None or self.choice.rule == len(self.sizes):
            return None
        return self.best.take(slice(self.sizes[self.choice.rule]))

    def frequencies(self) -> Array:
        """The share of the training sets that chose each feature, at the signature's size."""
        assert self.signature is not None
        positions = self.signature.positions
        return np.mean([np.isin(positions, one[: len(positions)]) for one in self.in_folds], axis=0)

    def performance(self, labels: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The whole procedure's sensitivity, specificity and AUC."""
        codes, subjects = self.folds.codes, self.folds.subjects
        return performance(
            codes, self.probabilities, labels, alpha, subjects, CROSS_VALIDATION_INFLATION
        )

    def size_table(self, n_features: int) -> pd.DataFrame:
        """Each rule's error, before it is chosen among them. The distance has every feature."""
        logits = (self.choice.logits(*one, self.folds.given) for one in enumerate(self.scores))
        predicted = np.stack([one.argmax(axis=1) for one in logits])
        columns = {
            "rule": ["sparse"] * len(self.sizes) + ["distance"],
            "size": np.minimum([*self.sizes, n_features], n_features),
            "error": _errors(predicted, self.folds.codes),
            "log_loss": self.choice.losses,
            "chosen": np.arange(len(self.choice.losses)) == self.choice.rule,
        }
        return pd.DataFrame(columns)


def _errors(predicted: Array, codes: Array) -> Array:
    """The mean of the groups' error rates, for each row of `predicted`."""
    return np.asarray(((predicted != codes) @ indicators(codes) / np.bincount(codes)).mean(axis=1))


def _slopes(scores: Array, codes: Array, covariates: Array) -> Array:
    """Rules × covariates × groups: how held-out scores follow the covariates within the groups.

    Where a block is confounded with the groups, the errors of their two effects are correlated,
    and the adjusted values still tell the block. Only that direction is fitted.
    """
    groups = indicators(codes)
    confounding = np.linalg.lstsq(covariates, groups - groups.mean(axis=0))[0]
    design = np.hstack([groups, covariates @ confounding])
    return np.asarray(confounding @ np.linalg.pinv(design, 1e-6)[groups.shape[1] :] @ scores)


def _variances(data: Slabs, positions: Array) -> Array:
    return np.asarray(data.features(positions).var(axis=0))


def _typical_variance(data: Slabs, order: Array) -> float:
    sample = PriorSample.evenly(data, order, data.spans[-1].stop)
    variances = np.hstack(run_jobs(_variances, data, [sample.positions[i] for i in sample.parts]))
    return float(np.median(variances[variances > 0])) if variances.any() else TINY


def _sizes(size: int | str, k: int, n_features: int, is_fixed: bool) -> tuple[list[int], int]:
    """The sizes to try, and how many features to take from each group's ranking for them."""
    if size == "auto" and is_fixed:
        per_group = FIXED_SIZE if k == 2 else max(MIN_FIXED_PER_GROUP, FIXED_SIZE // k)
        return [per_group * k], per_group
    if size != "auto" and not (str(size).isdecimal() and int(size) > 0):
        raise InputError(f"{setting('signature_size')} is {size!r}. Give auto, or 1 or more.")
    wanted = [ceil(one * k / 2) for one in SIZES] if size == "auto" else [int(size)]
    sizes = sorted({min(one, n_features) for one in wanted})
    return sizes, sizes[-1] if size != "auto" else ceil(2 * sizes[-1] / k)


def _place(scores: Array, folds: Folds, lacking: list[int], of_rows: Array, rows: Array) -> None:
    """Keep the scores of the `rows` that a training set lacks, as outer folds × samples × groups.

    Outer fold 0 is none. A sample is scored without its own fold, and without the outer one.
    """
    for fold in lacking:
        is_in = folds.of_sample[rows] == fold
        outers = [1 + other for other in lacking if other != fold] or [0, 1 + fold]
        scores[np.ix_(outers, rows[is_in])] = of_rows[is_in]


def train(
    geometry: Geometry,
    data: Slabs | None,
    order: Array,
    codes: Array,
    subjects: Array,
    variables: pd.DataFrame,
    size: int | str = "auto",
    schemes: str = "auto",
) -> Trained:
    """Train on the rows `order` of `data` and of `variables`. Without data, use the distance."""
    is_calibrated = rules_of(schemes).calibrates_classifier
    variables = variables.iloc[order, : None if is_calibrated else 0]
    covariates = Covariates(variables)
    given = covariates.columns(variables.rename(columns=str)[covariates.names])
    folds = Folds(codes, subjects, covariates.columns(variables), given)
    held_out = [np.flatnonzero(np.isin(folds.of_sample, lacking)) for lacking in folds.left_out]
    n_outer, sizes, ranked = 1 + folds.is_nested * len(folds.members), list[int](), []
    if data is not None and folds.is_nested:
        sizes, per_group = _sizes(size, folds.k, data.spans[-1].stop, not is_calibrated)
        ranked = list(signatures(data, order, folds, _typical_variance(data, order), per_group))
    moves_cut = is_calibrated and bool(sizes)
    scores = np.empty((len(sizes) + 1, n_outer, len(codes), folds.k))
    for i, by_distance in enumerate(distance_scores(geometry, folds)):
        if not (lacking := folds.left_out[i]):  # too small a study has no other scores
            scores[-1, 0] = by_distance
        rows = held_out[i]
        _place(scores[-1], folds, lacking, by_distance[rows], rows)
        for rule, count in enumerate(sizes):
            signature, values = ranked[i]
            by_signature = signature.take(slice(count)).scores(values[rows, :count], given[rows])
            _place(scores[rule], folds, lacking, by_signature, rows)

    def choose(outer: int) -> Choice:
        inner = folds.of_sample != outer - 1
        slopes = _slopes(scores[:, outer, inner], codes[inner], given[inner])
        held = scores[:, outer, inner] - given[inner] @ slopes
        calibrations, losses = calibrate(held, codes[inner], with_offsets=moves_cut)
        if is_calibrated:
            costs = losses + COST_OF_STEP * np.abs([*np.arange(len(sizes)) - len(sizes) // 2, 2])
        else:
            costs = _errors(held.argmin(axis=2), codes[inner]).round(8)
        return Choice(int(costs.argmin()) if size == "auto" else 0, slopes, calibrations, losses)

    probabilities = np.full((len(codes), folds.k), np.nan)
    for outer, rows in enumerate(held_out[1:n_outer], 1):
        choice = choose(outer)
        logits = choice.logits(choice.rule, scores[choice.rule, 0, rows], given[rows])
        probabilities[rows] = special.softmax(logits, axis=1)
    best, in_folds = ranked[0][0] if ranked else None, [s.positions for s, _ in ranked[1:n_outer]]
    held, choice = scores[:, 0], choose(0)
    return Trained(folds, covariates, best, sizes, held, choice, probabilities, in_folds, moves_cut)
