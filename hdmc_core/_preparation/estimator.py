"""`Preparation`: the pipeline's preparation for an array, with scikit-learn's conventions."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from hdmc_core import choices
from hdmc_core._design.checks import check_design
from hdmc_core._design.summarize import stated_variables
from hdmc_core._preparation.batch import NewBatch
from hdmc_core._preparation.controls import SPIKE_IN, match_controls
from hdmc_core._preparation.driver import RawMatrix, prepare_run
from hdmc_core._preparation.injections import measured
from hdmc_core._preparation.steps import Injections, Settings, Slab
from hdmc_core._preparation.survey import spans_of
from hdmc_core._summary.layout import EVERYONE, Variables
from hdmc_core._summary.slabs import InMemory, Slabs
from hdmc_core._util.base import Array, InputError, Label, Note, Seed, check_choice
from hdmc_core._util.estimator import Estimator
from hdmc_core._util.inputs import as_matrix, check_limits, require_finite
from hdmc_core._util.notices import issue_warnings
from hdmc_core.choices import BLANK_FOLD, MAX_MISSING, MAX_RSD, MIN_COUNT

_CHOICES = {
    "kind": choices.KindName,
    "normalise": choices.Normalise,
    "depth": choices.Depth,
    "zeros": choices.Zeros,
    "impute": choices.Impute,
}


def _in_slabs(x: Any) -> InMemory:
    """Check the values, and cut them as a run's files are cut, so that both get the same draws."""
    values = as_matrix(x)
    check_limits(*values.shape)
    if np.isinf(values).any():
        require_finite(x, np.where(np.isnan(values), 0, values))
    return InMemory(values, np.arange(len(values)), spans_of(*values.shape[::-1]))


def _labels(x: Any, axis: int) -> pd.Index:
    return x.axes[axis] if isinstance(x, pd.DataFrame) else pd.RangeIndex(np.shape(x)[axis])


def _as_text(labels: pd.Index) -> pd.Series:
    return pd.Series([str(label) for label in labels])


def _rows(value: Any, is_kept: Array) -> Any:
    """Some rows of whatever has one for each of `X`, in its order."""
    if isinstance(value, dict):
        return {name: _rows(column, is_kept) for name, column in value.items()}
    if np.shape(value)[:1] != is_kept.shape:
        return value
    return (value if hasattr(value, "iloc") else np.asarray(value))[is_kept]


def _injections(x: Any, qc: Any, blank: Any, order: Any, block: Any) -> tuple[Injections, Array]:
    """Split off the QCs and the blanks, and mark the rows that are left."""
    values, places = as_matrix(x), None
    if any(np.shape(given) != (len(values),) for given in (qc, blank, order) if given is not None):
        raise InputError(f"qc, blank and order need an entry for each of the {len(values)} rows.")
    is_qc, is_blank = (np.broadcast_to(np.array(marks, bool), len(values)) for marks in (qc, blank))
    is_sample = ~is_qc & ~is_blank
    if order is not None:
        blocks = pd.DataFrame(np.zeros(len(values)) if block is None else block)
        codes = blocks.groupby(list(blocks), dropna=False).ngroup().to_numpy()
        places = pd.DataFrame({"order": np.asarray(order, float), "block": codes})
        places = pd.concat([places[is_sample], places[is_qc]])
    return Injections(values[is_qc].T, values[is_blank].T, places), is_sample


class Preparation(Estimator):
    """Turn counts, taxa or intensities into values that can be compared, as `hdmc run` does.

    It thins, filters, takes logs, normalises, fills gaps and scales, as far as the data needs it.
    Each choice is a note, and each note that bears on the results is also an `AnalysisWarning`.

    Parameters
    ----------
    kind : {"auto", "counts", "clr", "log2", "ct", "m-values", "none"}, default "auto"
        Read counts, taxa, raw intensities, qPCR cycles, methylation proportions, or values that are
        on their scale already. "auto" goes by the values, and knows taxa by a DataFrame's column
        names.
    normalise : {"auto", "steady", "median", "none", "off"}, default "auto"
        "steady" measures each sample against its steady features, which "auto" does for all but
        logs. "median" uses all features, as DESeq2 does. "off" does neither, nor does "none"
        unless the values are counts or taxa.
    controls : str or sequence, optional
        Normalise on these features: column names or numbers, or a pattern such as "ERCC-*".
    depth : {"auto", "match", "thin", "ignore"}, default "auto"
        "auto" discards reads at random, as far as sequencing depth could pass for a difference.
    zeros : {"auto", "missing", "measured"}, default "auto"
        Whether a zero is a gap.
    impute : {"auto", "limit", "median", "minimum"}, default "auto"
        What fills a gap. "auto" goes by its likely cause.
    min_count : float, default 10
        Counted features need this many reads in 5% of the samples, and in two at least.
    max_missing : float, default 0.5
        A feature that is missing in a larger share of the samples is dropped.
    scale : bool, default False
        Give each feature unit variance.
    rng : int or numpy.random.Generator, default 0
        Seeds the thinning and the fills.
    max_rsd, blank_fold : float, default 30 and 3
        Drop a feature with a larger RSD in the QCs, in percent, or a smaller ratio to the blanks.

    Attributes
    ----------
    kind_ : str
        The kind of data, as given or as guessed.
    features_ : DataFrame
        For each feature: whether it is ``kept``, the ``reason`` if not, and the columns of a
        run's table `feature_preparation`.
    samples_ : DataFrame
        For each sample, the columns of a run's table `sample_preparation`.
    filled_ : array of bool, samples × kept features
        Which of the values that `fit_transform` returned were imputed.
    notes_ : tuple of Note
        What was guessed, dropped and imputed.

    Notes
    -----
    `fit_transform` is not `fit` followed by `transform`. The samples of a study are thinned as
    its design requires, and new ones to the study's median depth.

    Examples
    --------
    The second group was sequenced four times as deeply, and no gene differs.

    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> rng = np.random.default_rng(0)
    >>> groups = np.repeat(["a", "b"], 6)
    >>> counts = rng.poisson(np.outer(np.where(groups == "a", 1, 4), rng.lognormal(4, 1, 500)))
    >>> preparation = hd.Preparation()
    >>> x = preparation.fit_transform(counts, groups)
    >>> preparation.kind_
    'counts'
    >>> preparation.samples_["reads_kept"].round(2).tolist()[5:7]
    [1.0, 0.25]
    >>> int((hd.feature_effects(hd.summarize(x, groups), x)["q_value"] <= 0.05).sum())
    0
    """

    def __init__(
        self,
        *,
        kind: str = "auto",
        normalise: str = "auto",
        controls: str | Iterable[Label] | None = None,
        depth: str = "auto",
        zeros: str = "auto",
        impute: str = "auto",
        min_count: float = MIN_COUNT,
        max_missing: float = MAX_MISSING,
        scale: bool = False,
        rng: Seed = 0,
        max_rsd: float = MAX_RSD,
        blank_fold: float = BLANK_FOLD,
    ) -> None:
        self.kind = kind
        self.normalise = normalise
        self.controls = controls
        self.depth = depth
        self.zeros = zeros
        self.impute = impute
        self.min_count = min_count
        self.max_missing = max_missing
        self.scale = scale
        self.rng = rng
        self.max_rsd, self.blank_fold = max_rsd, blank_fold

    def _settings(self) -> Settings:
        given = self.get_params()
        for name, choice in _CHOICES.items():
            check_choice(name, given[name], choice)
        if not (self.min_count >= 0 and 0 <= self.max_missing <= 1):
            raise InputError("min_count must be zero or more, and max_missing from 0 to 1.")
        rng, _ = given.pop("rng"), given.pop("controls")
        is_seed = isinstance(rng, int | np.integer)
        seed = rng if is_seed else np.random.default_rng(rng).integers(2**32)
        return Settings(**given, seed=int(seed))

    def _with_controls(self, raw: RawMatrix) -> tuple[RawMatrix, list[Note]]:
        """Mark the controls that were asked for, and the spike-ins that their names show."""
        raw = raw._replace(standards=raw.ids.str.match(SPIKE_IN).to_numpy())
        if self.controls is None:
            return raw, []
        wanted = [self.controls] if isinstance(self.controls, str) else map(str, self.controls)
        controls, notes = match_controls(list(wanted), raw.ids)
        return raw._replace(controls=controls), notes

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        qc: Any = None,
        blank: Any = None,
        order: Any = None,
        **design: Any,
    ) -> Any:
        """Learn from a study's samples, and prepare them.

        Parameters
        ----------
        X : array or DataFrame, samples × features
            Values as they were measured, with NaN for a gap. It is not changed.
        y : sequence or Series, optional
            The groups. Without any design, depth and loading cannot be held against it.
        qc, blank : sequence of bool, optional
            Mark the rows of `X` that are pooled QCs and blanks. The result leaves them out.
        order : sequence of numbers, optional
            Each row's place in the run. With `qc`, drift is corrected within each `block`.
        **design
            The rest of the design, from `block` to `against_zero`, as in `summarize`.

        Returns
        -------
        array or DataFrame, samples × kept features
            Finite values, for `summarize`. A DataFrame has the notes in ``attrs["notes"]``.

        Raises
        ------
        InputError
            For an empty sample, a design that cannot work, or values that the kind does not allow.
        """
        injections = None
        if qc is not None or blank is not None:
            injections, is_sample = _injections(X, qc, blank, order, design.get("block"))
            X, y = _rows(X, is_sample), _rows(y, is_sample)
            design = {name: _rows(value, is_sample) for name, value in design.items()}
        data, samples = _in_slabs(X), _labels(X, 0)
        variables = stated_variables(X, y, **design)
        if y is None and variables.trend is None and not variables.against_zero:
            variables = Variables(pd.Series(EVERYONE, samples), variables.nuisance)
        else:
            variables, _ = check_design(variables)
        ids, slabs = _labels(X, 1), list[Slab]()
        no_reasons = np.full(len(ids), "", object)
        raw = RawMatrix(data, _as_text(ids), no_reasons, _as_text(samples), np.arange(len(samples)))
        raw, unmatched = self._with_controls(raw._replace(injections=injections))
        outcome = prepare_run(raw, variables, self._settings(), lambda slab: slab, slabs.append)
        outcome.notes.extend(unmatched)

        self._learned = learned = outcome.learned
        self._remember_features(X, len(ids))
        self.kind_, self.notes_ = learned.kind.name, tuple(outcome.notes)
        self.samples_ = outcome.samples.set_axis(samples)
        self._fills = np.vstack([slab.imputed for slab in slabs]).T
        self.filled_ = self._fills > 0
        fates = pd.DataFrame(
            {"kept": learned.kept, "reason": outcome.reasons} | measured(learned.known)
        )
        self.features_ = fates.join(learned.by_feature()).set_axis(ids)
        return self._result(X, slabs, outcome.notes)

    def fit(self, X: Any, y: Any = None, **design: Any) -> Self:
        """Learn from a study's samples. The arguments are those of `fit_transform`."""
        self.fit_transform(X, y, **design)
        return self

    def transform(self, X: Any) -> Any:
        """Prepare new samples with what was learned, each without regard to the others.

        Parameters
        ----------
        X : array or DataFrame, samples × features
            Values as they were measured. A DataFrame's columns are matched by name.

        Returns
        -------
        array or DataFrame, samples × kept features
        """
        X = self._with_fitted_features(X)
        positions = np.arange(self.n_features_in_)
        batch = NewBatch(self._learned, _in_slabs(X), positions, _as_text(_labels(X, 0)))
        return self._result(X, list(batch.slabs()), batch.notes)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the kept features, which are numbers if `fit` was given an array."""
        self._require_fitted()
        names = self.features_.index if input_features is None else input_features
        return np.asarray(names, object)[self._learned.kept]

    def _result(self, x: Any, slabs: Iterable[Slab], notes: list[Note]) -> Any:
        issue_warnings(notes)
        values = np.ascontiguousarray(np.vstack([slab.values for slab in slabs]).T)
        if not isinstance(x, pd.DataFrame):
            return values
        table = pd.DataFrame(values, x.index, x.columns[self._learned.kept])
        table.attrs["notes"] = tuple(notes)
        return table

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(allow_nan=True)
        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=inputs)


def tell_slabs(preparation: Preparation, data: Slabs) -> None:
    """Give the values that `preparation` made their fills and their scale."""
    preparation._require_fitted()
    if not isinstance(data, InMemory) or data.values.shape != preparation.filled_.shape:
        raise InputError("x is not what this preparation's fit_transform returned. Pass that.")
    data.filled, data.doublings = preparation._fills, preparation._learned.doublings()
    data.scales = preparation._learned.scales
