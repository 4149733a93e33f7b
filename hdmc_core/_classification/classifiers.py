"""The two classification rules as estimators that scikit-learn accepts but is not needed for."""

from typing import Any, Self

import numpy as np
import pandas as pd

from hdmc_core._util.base import Array, InputError, listing
from hdmc_core._util.inputs import as_matrix, group_codes, require_finite
from hdmc_core._util.linalg import row_dots


def _labels(y: Any, n_samples: int) -> Array:
    if np.shape(y) != (n_samples,):
        raise InputError(f"y must hold one label for each of the {n_samples} rows of X.")
    return np.asarray(y)


class _MeanClassifier:
    """What the rules share. A subclass learns from the residuals and scores each class."""

    classes_: Array
    means_: Array
    n_features_in_: int
    feature_names_in_: Array

    def _learn(self, residuals: Array, codes: Array) -> None:
        raise NotImplementedError

    def _scores(self, x: Array) -> Array:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from samples × features data. As in scikit-learn, `y` is taken in row order."""
        x = as_matrix(X)
        require_finite(X, x)
        labels = _labels(y, len(x))
        codes, _ = group_codes(pd.Series(labels))
        self.classes_ = labels[np.unique(codes, return_index=True)[1]]
        self.means_ = np.stack([x[codes == g].mean(axis=0) for g in range(len(self.classes_))])
        self.n_features_in_ = x.shape[1]
        vars(self).pop("feature_names_in_", None)
        if isinstance(X, pd.DataFrame):
            self.feature_names_in_ = X.columns.to_numpy(dtype=object)
        self._learn(x - self.means_[codes], codes)
        return self

    def _checked_scores(self, X: Any) -> Array:
        if not hasattr(self, "classes_"):
            raise InputError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        names = getattr(self, "feature_names_in_", None)
        if (
            isinstance(X, pd.DataFrame)
            and names is not None
            and not X.columns.equals(pd.Index(names))
        ):
            if absent := [name for name in names if name not in X.columns]:
                raise InputError(f"X lacks the features {listing(absent)}.")
            X = X[names]
        x = as_matrix(X)
        require_finite(X, x)
        if x.shape[1] != self.n_features_in_:
            raise InputError(f"X has {x.shape[1]} features; fit saw {self.n_features_in_}.")
        return self._scores(x)

    def decision_function(self, X: Any) -> Array:
        """Samples × classes, highest for the predicted class.

        For two classes, one value per sample that is positive for `classes_[1]`.
        """
        scores = self._checked_scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Array:
        best = self._checked_scores(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of samples that are classified correctly."""
        predicted = self.predict(X)
        return float(np.average(predicted == _labels(y, len(predicted)), weights=sample_weight))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {}

    def set_params(self, **params: Any) -> Self:
        if params:
            raise InputError(f"{type(self).__name__} has no parameter {listing(params)}.")
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so it is installed.
        from sklearn.utils import ClassifierTags, Tags, TargetTags

        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags())


class DistanceClassifier(_MeanClassifier):
    """Assign x to the class with the least ‖x − x̄_g‖² − tr S_g/n_g.

    The second term keeps small or widely spread classes from losing every sample when there
    are many features. `classifier_error` estimates this rule's error rates.
    """

    def _learn(self, residuals: Array, codes: Array) -> None:
        sizes = np.bincount(codes)
        self.offsets_ = np.bincount(codes, row_dots(residuals, residuals)) / (sizes * (sizes - 1))

    def _scores(self, x: Array) -> Array:
        gaps = (x - mean for mean in self.means_)
        return self.offsets_ - np.column_stack([row_dots(gap, gap) for gap in gaps])


class LinearDiscriminant(_MeanClassifier):
    """Fisher's rule with equal priors: the least Mahalanobis distance. Needs p ≤ N − k."""

    def _learn(self, residuals: Array, codes: Array) -> None:
        df = len(codes) - len(self.classes_)
        scale = np.linalg.norm(residuals, axis=0)
        if (
            residuals.shape[1] <= df
            and (scale > 1e-13 * np.abs(self.means_).max(axis=0) * df).all()
        ):
            _, values, directions = np.linalg.svd(residuals / scale, full_matrices=False)
            if values[-1] > 1e-5 * values[0]:
                self.whitening_ = directions.T / values / scale[:, None] * np.sqrt(df)
                return
        del self.classes_
        raise InputError("The pooled covariance is singular. Use DistanceClassifier instead.")

    def _scores(self, x: Array) -> Array:
        gaps = ((x - mean) @ self.whitening_ for mean in self.means_)
        return -np.column_stack([row_dots(gap, gap) for gap in gaps]) / 2
