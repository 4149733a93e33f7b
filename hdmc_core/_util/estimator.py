"""What scikit-learn expects of any estimator, without needing scikit-learn."""

import inspect
from typing import Any, Self

import pandas as pd

from hdmc_core._util.base import Array, InputError, listing
from hdmc_core._util.inputs import as_matrix


def _not_fitted(message: str) -> InputError:
    """Make an InputError that is also scikit-learn's NotFittedError, where that is installed."""
    try:
        from sklearn import exceptions
    except ImportError:
        return InputError(message)

    class NotFittedError(InputError, exceptions.NotFittedError):
        def __reduce__(self) -> tuple[Any, ...]:
            # Parallel searches pickle errors, and a local class cannot be found by name.
            return _not_fitted, self.args

    return NotFittedError(message)


class Estimator:
    """A subclass's constructor only stores its keywords, which are its settings."""

    n_features_in_: int
    feature_names_in_: Array

    def _defaults(self) -> dict[str, Any]:
        return {name: p.default for name, p in inspect.signature(type(self)).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change settings. They take effect at the next fit."""
        if unknown := [name for name in params if name not in self._defaults()]:
            raise InputError(f"{type(self).__name__} has no parameter {listing(unknown)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        chosen = [f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults[k]]
        return f"{type(self).__name__}({', '.join(chosen)})"

    def _remember_features(self, X: Any, n_features: int) -> None:
        self.n_features_in_ = n_features
        vars(self).pop("feature_names_in_", None)
        if isinstance(X, pd.DataFrame):
            self.feature_names_in_ = X.columns.to_numpy(dtype=object)

    def _require_fitted(self) -> None:
        if not hasattr(self, "n_features_in_"):
            raise _not_fitted(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def _with_fitted_features(self, X: Any) -> Any:
        """Return `X` with the features of the fit, which a DataFrame has by name."""
        self._require_fitted()
        names = getattr(self, "feature_names_in_", None)
        is_named = isinstance(X, pd.DataFrame) and names is not None
        if is_named and not X.columns.equals(pd.Index(names)):
            if absent := [name for name in self.feature_names_in_ if name not in X.columns]:
                raise InputError(f"X lacks the features {listing(absent)}.")
            X = X[names]
        if (n_features := as_matrix(X).shape[1]) != self.n_features_in_:
            raise InputError(
                f"X has {n_features} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return X
