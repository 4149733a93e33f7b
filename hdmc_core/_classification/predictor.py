"""Applying a trained rule to new samples, and saying which of them it should not be trusted on."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._classification.score import score_samples
from hdmc_core._classification.signature import Signature
from hdmc_core._classification.training import Trained
from hdmc_core._summary.slabs import Slabs, spaced_features
from hdmc_core._util import TINY, Array, row_dots

UNLIKE, SHIFTED = "unlike", "shifted"
# A sample is unlike every group at this many robust deviations above the training samples' held-out
# log distances: in the largest signature but one, and in all features.
MAX_Z_IN_SIGNATURE, MAX_Z_OVERALL = 1.7, 3.0
# Those deviations count as at least this, and without held-out distances the limit is this ratio.
MIN_LOG_DEVIATION, MAX_RATIO_IN_TINY_STUDY = 0.1, 3.0
# A batch of this many is shifted if a typical pair shares this much of its squared residuals.
MIN_BATCH, MAX_SHARED_RESIDUAL = 5, 0.25
# A sample's overall level is judged on at least this many features, and at most this many.
MIN_LEVEL_FEATURES, MAX_LEVEL_FEATURES = 100, 10_000
# A level is removed if it is this many deviations from the training samples', and this share of
# a typical feature's standard deviation.
MAX_LEVEL_Z, MIN_LEVEL = 5.0, 0.1
# With less than this share of a signature's features, the distance rule is the safer one.
MIN_SHARE_OF_SIGNATURE = 0.8
MAX_SHARE_IN_PANEL = 0.5
# A copy of a training sample is this near to it, in squared distance over the usual one.
MAX_COPY_DISTANCE = 1e-3


class Predictions(NamedTuple):
    """`logits` are the rule's scores, moved by the calibration and highest for the best.

    `offsets` were removed from the samples, and `used` are the positions of the features.
    """

    logits: Array
    probabilities: Array
    flags: Array
    offsets: Array
    used: Array
    is_sparse: bool


def _limit(held_out: Array, max_z: float) -> float:
    logs = np.log(np.maximum(held_out, TINY))
    deviation = 1.4826 * np.median(np.abs(logs - np.median(logs)))
    return float(np.exp(np.median(logs) + max_z * max(deviation, MIN_LOG_DEVIATION)))


class Predictor:
    """A rule with every feature's effects, so that it can serve samples that lack some.

    `data` is what it was trained on, in its rows `order`, and is not kept.
    """

    def __init__(self, trained: Trained, data: Slabs, order: Array) -> None:
        self.trained, folds = trained, trained.folds
        effects, variances = [], []
        for index in range(data.count):
            units = folds.unit_means @ data.sorted(index, order)
            effects.append(folds.inverses[0] @ (folds.design.T @ units))
            scatter = folds.design[:, : folds.k].T @ (units - folds.design @ effects[-1]) ** 2
            variances.append(scatter / np.maximum(folds.sizes[0] - 1, 1)[:, None])
        self.effects, self.variances = np.hstack(effects), np.hstack(variances)
        self.means, self.slopes = np.split(self.effects, [folds.k])
        self._probes = spaced_features(self.means.shape[1], MAX_LEVEL_FEATURES)
        if trained.best is not None and self.means.shape[1] > 2 * len(trained.best.positions):
            self._probes = np.setdiff1d(self._probes, trained.best.positions)
        values = data.features(self._probes)[order] - folds.given @ self.slopes[:, self._probes]
        self._levels = np.median(values - self.means[:, self._probes].mean(axis=0), axis=1)

    def signature(self, rule: int, present: Array) -> Signature:
        """One of the candidate signatures, as far as it has features that are `present`."""
        assert self.trained.best is not None
        whole = self.trained.best.take(slice(self.trained.sizes[rule]))
        whole = whole._replace(effects=self.effects[:, whole.positions])
        return whole.take(present[whole.positions])

    @staticmethod
    def is_panel(present: Array) -> bool:
        """Whether the samples were measured on a few chosen features, and not by the same assay."""
        return bool(present.mean() < MAX_SHARE_IN_PANEL)

    def _share(self, rule: int, present: Array) -> float:
        """How much of a signature is present: of its separation, or in old runs by count."""
        whole = self.signature(rule, np.ones_like(present))
        gaps = whole.effects[: len(whole.sizes)].var(axis=0) / whole.variances + TINY
        weights = gaps if self.trained.moves_cut else None
        return float(np.average(present[whole.positions], weights=weights))

    def rule_for(self, present: Array) -> int:
        """The chosen rule, or else the best one whose features the new samples have."""
        distance = len(self.trained.sizes)
        usable = [i for i in range(distance) if self._share(i, present) >= MIN_SHARE_OF_SIGNATURE]
        usable += [] if self.is_panel(present) and usable else [distance]
        choice = self.trained.choice
        return choice.rule if choice.rule in usable else min(usable, key=choice.losses.item)

    @staticmethod
    def copies(training: Array, new: Array) -> Array:
        """Mark the new samples whose values are those of a training sample."""
        training, new = training - training.mean(axis=0), new - training.mean(axis=0)
        norms = row_dots(training, training)
        nearest = (norms - 2 * new @ training.T).min(axis=1) + row_dots(new, new)
        return np.asarray(nearest < MAX_COPY_DISTANCE * np.median(norms))

    def _offsets(self, gaps: Array) -> Array:
        """Each sample's median gap, if it is far beyond any training sample's."""
        if gaps.shape[1] < MIN_LEVEL_FEATURES:
            return np.zeros(len(gaps))
        levels = np.median(gaps, axis=1) - self._levels.mean()
        least = MIN_LEVEL * np.sqrt(np.median(self.variances))
        return np.where(np.abs(levels) > max(MAX_LEVEL_Z * self._levels.std(), least), levels, 0)

    def _is_unlike(self, rule: int, scores: Array, share: float, max_z: float) -> Array:
        """`share` is how much of the rule's usual distance these features hold."""
        folds = self.trained.folds
        limit = MAX_RATIO_IN_TINY_STUDY * self.variances.sum(axis=1).max()
        if folds.is_nested:
            held_out = self.trained.scores[rule, np.arange(len(folds.codes)), folds.codes]
            limit = _limit(held_out, max_z)
        return np.asarray(scores.min(axis=1) > share * limit)

    def _is_shifted(self, residuals: Array, probes: Array) -> bool:
        """Whether the samples stray from their groups in one direction, as a batch effect would."""
        if len(residuals) < MIN_BATCH:
            return False
        sizes, spreads = self.trained.folds.sizes[0], self.variances[:, probes].sum(axis=1)
        some = residuals[spaced_features(len(residuals), 200)]
        shared = np.median((some @ some.T)[np.triu_indices(len(some), 1)])
        # Samples of one group also share the error of that group's mean.
        return bool(shared > MAX_SHARED_RESIDUAL * spreads.mean() + (spreads / sizes).max())

    def predict(self, x: Array, variables: pd.DataFrame, present: Array) -> Predictions:
        """Classify `x`, which has every feature's column, but values only in those `present`."""
        trained, sizes = self.trained, self.trained.folds.sizes[0]
        covariates, is_panel = trained.covariates.columns(variables), self.is_panel(present)
        probes = self._probes[present[self._probes]]
        sampled = x[:, probes] - covariates @ self.slopes[:, probes]
        levels = np.zeros(len(x))
        if not is_panel:  # whose features were chosen for differing
            levels = self._offsets(sampled - self.means[:, probes].mean(axis=0))
        offsets = levels[:, None] * trained.moves_cut
        by_distance = np.zeros((len(x), len(sizes)))
        for part in np.array_split(np.flatnonzero(present), 1 + x.size // 2_000_000):
            values = x[:, part] - offsets - covariates @ self.slopes[:, part]
            spreads = self.variances[:, part].sum(axis=1)
            by_distance += score_samples(values, self.means[:, part], spreads, sizes)

        def scored(rule: int) -> tuple[Array, Array]:
            if rule == len(trained.sizes):
                return by_distance, np.flatnonzero(present)
            signature = self.signature(rule, present)
            values = x[:, signature.positions] - offsets
            return signature.scores(values, covariates), signature.positions

        rule = self.rule_for(present)
        scores, used = scored(rule)
        logits = trained.choice.logits(rule, scores, covariates)
        share = self.variances[:, present].sum() / max(self.variances.sum(), TINY)
        is_unlike = np.zeros(len(x), bool)
        if not (is_panel and trained.sizes):
            is_unlike |= self._is_unlike(-1, by_distance, share, MAX_Z_OVERALL)
        if trained.best is not None:
            watched = max(0, len(trained.sizes) - 2)
            nearness, seen = scored(watched)
            share = len(seen) / min(trained.sizes[watched], len(trained.best.positions))
            is_unlike |= self._is_unlike(watched, nearness, share, MAX_Z_IN_SIGNATURE)
        residuals = sampled - offsets - self.means[:, probes][scores.argmin(axis=1)]
        is_shifted = (levels != 0) | (not is_panel and self._is_shifted(residuals, probes))
        flags = np.select([is_unlike, is_shifted], [UNLIKE, SHIFTED], "").astype(object)
        probabilities, is_sparse = special.softmax(logits, axis=1), rule < len(trained.sizes)
        logits /= trained.choice.calibrations[rule, 0]
        return Predictions(logits, probabilities, flags, offsets[:, 0], used, is_sparse)
