"""The classification rules as estimators that scikit-learn accepts but is not needed for."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._classification.predictor import Predictions, Predictor
from hdmc_core._classification.score import group_moments, score_samples
from hdmc_core._classification.training import train
from hdmc_core._summary.inner_products import Coordinates
from hdmc_core._summary.slabs import InMemory
from hdmc_core._util import NO_VARIATION, Array, InputError, row_dots
from hdmc_core._util.estimator import Estimator
from hdmc_core._util.inputs import as_matrix, group_codes, joined, require_finite

# Below this ratio of least to greatest singular value, the residuals count as collinear.
COLLINEARITY_TOLERANCE = 1e-5


def _is_labelled_by_id(y: Any, X: Any) -> bool:
    """Tell whether the index of `y` names the rows of `X`."""
    if not (isinstance(y, pd.Series) and isinstance(X, pd.DataFrame)):
        return False
    named = X.index.isin(y.index)
    if pd.api.types.is_integer_dtype(X.index):
        # Row numbers can overlap by chance, so only a full match makes them ids.
        return bool(named.all()) and X.index.is_unique
    return bool(named.any())


def _labels(y: Any, X: Any, n_samples: int) -> Array:
    """Return the class of each row of `X`: by id where `y` has the ids, and else in order."""
    if y is None:
        raise InputError("The classifier requires y to be passed, but the target y is None.")
    labels = np.asarray(joined(y, X, "y") if _is_labelled_by_id(y, X) else y)
    if labels.shape != (n_samples,):
        raise InputError(f"y must hold one label for each of the {n_samples} rows of X.")
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return labels
    for label in labels:  # numbers that are not whole are measurements, and not classes
        if isinstance(label, float | np.floating) and not (np.isnan(label) or label.is_integer()):
            raise InputError(
                f"y is continuous: it holds {label:g}. Give class labels, as text, whole numbers "
                "or a Categorical."
            )
    return labels


def _by_row(variables: Any, X: Any) -> pd.DataFrame:
    """A table with a row for each of `X`: joined by id where it has the ids, and else in order."""
    rows = range(len(as_matrix(X)))
    table = pd.DataFrame(index=rows) if variables is None else pd.DataFrame(variables)
    if table.size and _is_labelled_by_id(table.iloc[:, 0], X):
        return table.reindex(X.index)
    if len(table) != len(rows):
        raise InputError(f"Give the covariates and subjects of each of the {len(rows)} rows of X.")
    return table


class _MeanClassifier(Estimator):
    """What the rules share. A subclass learns the spread, and scores each class."""

    classes_: Array
    means_: Array
    _temperature = 1.0

    def _learn(self, x: Array, codes: Array, variances: Array) -> None:
        raise NotImplementedError

    def _scores(self, x: Array) -> Array:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the classes from labelled samples.

        Parameters
        ----------
        X : array or DataFrame, samples × features
            Finite values.
        y : sequence or Series, one label per sample
            At least two classes, of at least two samples each. A Series whose index holds the
            ids of the DataFrame `X` is joined by id. Anything else is taken in row order.

        Raises
        ------
        InputError
            For a missing value, a continuous `y`, or a Series with only some of the ids.
        """
        x = as_matrix(X)
        require_finite(X, x)
        labels = _labels(y, X, len(x))
        codes, _ = group_codes(pd.Series(labels))
        self.classes_ = labels[np.unique(codes, return_index=True)[1]]
        self.means_, variances = group_moments(x, codes)
        self._remember_features(X, x.shape[1])
        self._learn(x, codes, variances)
        return self

    def _checked(self, X: Any) -> Array:
        X = self._with_fitted_features(X)
        x = as_matrix(X)
        require_finite(X, x)
        return x

    def _checked_scores(self, X: Any) -> Array:
        """Check `X` against the fit, and score it: samples × classes, highest for the best."""
        return self._scores(self._checked(X))

    def decision_function(self, X: Any) -> Array:
        """Score each sample for each of `classes_`, highest for the predicted one.

        For two classes there is one value per sample, which is positive for `classes_[1]`.
        """
        scores = self._checked_scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Array:
        """Predict one of `classes_` for each row of `X`, whose values must be finite.

        Here and in the other methods, a DataFrame's columns are matched by name to those of `fit`.
        """
        best = self._checked_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Array:
        """Give each sample's probability of each of `classes_`, were they equally common."""
        return np.asarray(special.softmax(self._temperature * self._checked_scores(X), axis=1))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the share of samples that are classified correctly.

        The true classes `y`, and any `sample_weight`, are matched to the rows as in `fit`.
        """
        predicted = self.predict(X)
        if _is_labelled_by_id(sample_weight, X):
            sample_weight = joined(sample_weight, X, "sample_weight")
        return float(np.average(predicted == _labels(y, X, len(predicted)), weights=sample_weight))

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so it is installed.
        from sklearn.utils import ClassifierTags, Tags, TargetTags

        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags())


class DistanceClassifier(_MeanClassifier):
    """Assign x to the class with the least ‖x − x̄_g‖² − tr S_g/n_g.

    The second term keeps small or widely spread classes from losing every sample when there
    are many features. `classifier_error` estimates this rule's error rates. Its probabilities have
    a temperature that is calibrated on held-out samples.

    Attributes
    ----------
    classes_ : array
        The labels, sorted.
    means_ : array, classes × features
    sizes_, spreads_, offsets_ : array, one value per class
        n_g, tr S_g, and tr S_g/n_g.

    Notes
    -----
    Samples are independent, and features on comparable scales. Covariances may differ between
    classes, and features may outnumber samples.

    References
    ----------
    Aoshima and Yata, "A distance-based, misclassification rate adjusted classifier for
    multiclass, high-dimensional data".

    Examples
    --------
    >>> import hdmc_core as hd
    >>> x = [[0, 1], [1, 0], [1, 2], [6, 5], [5, 7], [7, 7]]
    >>> hd.DistanceClassifier().fit(x, list("AAABBB")).predict([[1, 1], [6, 6]]).tolist()
    ['A', 'B']
    """

    def _learn(self, x: Array, codes: Array, variances: Array) -> None:
        self.sizes_ = np.bincount(codes)
        self.spreads_ = variances.sum(axis=1)
        self.offsets_ = self.spreads_ / self.sizes_
        self._train(x, codes)

    def _train(self, x: Array, codes: Array) -> None:
        rows, geometry = np.arange(len(x)), Coordinates(x - x.mean(axis=0))
        trained = train(geometry, None, rows, codes, rows, pd.DataFrame(index=rows), schemes="v3")
        self._temperature = trained.choice.calibrations[0, 0]

    def _scores(self, x: Array) -> Array:
        return -score_samples(x, self.means_, self.spreads_, self.sizes_)


class SparseClassifier(DistanceClassifier):
    """The classifier of `hdmc predict`: a signature, or the distance where that does better.

    `fit` selects the features with the largest moderated t, for diagonal linear discriminant
    analysis. Cross-validation chooses their number, and calibrates the probabilities.

    Parameters
    ----------
    signature_size : "auto" or int, default "auto"
    schemes : str, default "auto"
        "v3" has about 30 features, ignores covariates, and does not move the cut between classes.

    Attributes
    ----------
    classes_ : array
        The labels, sorted.
    rule_ : {"sparse", "distance"}
        The rule that was chosen. With a class of 2 it is always "distance".
    selected_ : array of int
        The positions of the features that the rule uses.
    performance_, size_errors_ : DataFrame
        A run's tables `classifier_performance` and `signature_sizes`; None with a class of 2.

    Notes
    -----
    Every class counts equally, whatever its size. Selection and calibration are part of `fit`, so
    cross-validating this estimator gives an honest error rate.

    References
    ----------
    Dudoit, Fridlyand and Speed, "Comparison of discrimination methods for the classification of
    tumors using gene expression data".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(20, 2000))
    >>> x[10:, :3] += 4
    >>> rule = hd.SparseClassifier().fit(x, ["A"] * 10 + ["B"] * 10)
    >>> rule.rule_, rule.selected_[:3].tolist(), bool(rule.predict_proba(x)[0, 0] > 0.8)
    ('sparse', [0, 1, 2], True)
    """

    def __init__(self, signature_size: int | str = "auto", schemes: str = "auto") -> None:
        self.signature_size, self.schemes = signature_size, schemes

    def fit(self, X: Any, y: Any, covariates: Any = None, subject: Any = None) -> Self:
        """Learn the classes, as `DistanceClassifier.fit` does.

        `covariates` is a table of blocks and covariates to allow for, in which numbers are slopes.
        The samples of one `subject` are held out together. Both are matched to the rows as `y` is.
        """
        self._design = _by_row(covariates, X), _by_row(subject, X)
        return super().fit(X, y)

    def _train(self, x: Array, codes: Array) -> None:
        (variables, subject), rows = vars(self).pop("_design"), np.arange(len(x))
        data, geometry = InMemory(x, rows), Coordinates(x - x.mean(axis=0))
        study = rows, codes, pd.factorize(subject.iloc[:, 0])[0] if subject.size else rows
        trained = train(geometry, data, *study, variables, self.signature_size, self.schemes)
        self._predictor, self.signature_ = Predictor(trained, data, rows), trained.signature
        self.rule_, self.selected_ = "distance", np.arange(x.shape[1])
        if self.signature_:
            self.rule_, self.selected_ = "sparse", np.sort(self.signature_.positions)
        self.performance_ = trained.performance(self.classes_) if trained.folds.is_nested else None
        self.size_errors_ = trained.size_table(x.shape[1]) if trained.folds.is_nested else None

    def _predictions(self, X: Any, covariates: Any = None) -> Predictions:
        x = self._checked(X)
        return self._predictor.predict(x, _by_row(covariates, X), np.ones(x.shape[1], bool))

    def _checked_scores(self, X: Any) -> Array:
        return self._predictions(X).logits

    def predict_proba(self, X: Any, covariates: Any = None) -> Array:
        """Give each sample's probability of each of `classes_`, were they equally common.

        Without `covariates`, or for a level that is new, the training samples' average is assumed.
        """
        return self._predictions(X, covariates).probabilities

    def predict(self, X: Any, covariates: Any = None) -> Array:
        """Predict the class of each sample: the likeliest by `predict_proba`."""
        best = self._predictions(X, covariates).logits.argmax(axis=1)
        return self.classes_[best]

    def flag(self, X: Any, covariates: Any = None) -> Array:
        """Mark each sample "unlike" every class, "shifted" from the training samples, or ""."""
        return self._predictions(X, covariates).flags


class LinearDiscriminant(_MeanClassifier):
    """Assign x to the class at the least Mahalanobis distance: Fisher's rule with equal priors.

    Attributes
    ----------
    classes_ : array
        The labels, sorted.
    means_ : array, classes × features
    whitening_ : array, features × features
        Turns the pooled covariance into the identity.

    Notes
    -----
    The rule is made for normal classes with one covariance. `fit` refuses a singular pooled
    covariance, so there can be no more features than samples minus classes.

    References
    ----------
    Fisher, "The use of multiple measurements in taxonomic problems".

    Examples
    --------
    >>> import hdmc_core as hd
    >>> x = [[0, 1], [1, 0], [1, 2], [6, 5], [5, 7], [7, 7]]
    >>> hd.LinearDiscriminant().fit(x, list("AAABBB")).predict([[1, 1], [6, 6]]).tolist()
    ['A', 'B']
    """

    def _learn(self, x: Array, codes: Array, variances: Array) -> None:
        df = len(codes) - len(self.classes_)
        residuals = x - self.means_[codes]
        scale = np.linalg.norm(residuals, axis=0)
        rounding = NO_VARIATION * np.abs(self.means_).max(axis=0) * df
        if x.shape[1] <= df and (scale > rounding).all():
            _, values, directions = np.linalg.svd(residuals / scale, full_matrices=False)
            if values[-1] > COLLINEARITY_TOLERANCE * values[0]:
                self.whitening_ = directions.T / values / scale[:, None] * np.sqrt(df)
                return
        del self.classes_
        raise InputError("The pooled covariance is singular. Use DistanceClassifier instead.")

    def _scores(self, x: Array) -> Array:
        gaps = ((x - mean) @ self.whitening_ for mean in self.means_)
        return -np.column_stack([row_dots(gap, gap) for gap in gaps]) / 2
