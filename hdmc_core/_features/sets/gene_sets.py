"""Which pathways differ: against no difference, and against the other features."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdmc_core._design.hypotheses import pair_comparisons, pair_hypothesis
from hdmc_core._design.model import Model
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._features.fit import Fit
from hdmc_core._features.sets.competitive import competitive_tests
from hdmc_core._features.sets.set_matching import MatchedSets, match_sets
from hdmc_core._resampling.null import FeatureSets, Scheme
from hdmc_core._resampling.plan import P_VALUE_RESOLUTION, Plan, Span
from hdmc_core._resampling.schemes import choose_scheme
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.slabs import Slabs, feature_names, slabs_of
from hdmc_core._util import NO_VARIATION, Array, InputError, Label, Note, Seed, rules_of, run_jobs
from hdmc_core._util.tables import benjamini_hochberg, with_notes

SETS_PER_JOB = 2500
# A test with this many exceedances has a p-value that is precise enough.
EXCEEDANCES_TO_SETTLE = 20


class SetData(NamedTuple):
    """`values` is member features × samples, in the samples' sorted order."""

    values: Array
    membership: sparse.csr_array


class _Job(NamedTuple):
    """Some draws, for the sets numbered in `sets`, of one comparison."""

    model: Model
    scheme: type[Scheme]
    plan: Plan
    sets: Array
    span: Span


def _count(data: SetData, job: _Job) -> tuple[Array, Array]:
    """The observed ratios of some sets, and their exceedances within a span of draws."""
    model, membership = job.model, data.membership[job.sets]
    used = np.unique(membership.indices)
    membership = membership[:, used]
    y = model.values(data.values[used].T).T
    y -= y @ model.nuisance @ model.nuisance.T
    signal = membership @ (y @ model.effect[:, 0]) ** 2
    noise = membership @ ((y - y @ model.span @ model.span.T) ** 2 @ model.weights)
    varies = noise > NO_VARIATION * (membership @ (y**2 @ model.weights))
    observed = np.divide(signal, noise, out=np.zeros(len(noise)), where=varies)
    draws = job.scheme.set_draws(model, FeatureSets(y, membership, noise), job.plan, job.span)
    exceedances = sum(part.reach(observed[:, None]).sum(axis=1) for part in draws)
    return observed, np.asarray(exceedances)


def _self_contained(
    moments: Moments, data: SetData, sets: MatchedSets, pairs: list[Pair], plan: Plan, alpha: float
) -> pd.DataFrame:
    """Test matched sets, with more draws in each round for those that are still undecided."""
    shape = len(sets.names), len(pairs)
    if not plan.resamples:
        raise InputError("Gene sets are tested by resampling, so resamples cannot be 0.")
    plan = plan.for_discoveries(shape[0] * shape[1], alpha, capped=plan.is_fixed)
    # All the features together show a comparison's spreads better than one set can.
    models, chosen = [], []
    for pair in pairs:
        reduction = weighted_reduction(moments, pair_hypothesis(moments, pair))
        models.append(model := reduction.model)
        chosen.append(choose_scheme(model, model.geometry(reduction.units), plan, of_sets=True))
    observed, exceedances, drawn = np.zeros(shape), np.zeros(shape, int), np.zeros(shape, int)
    undecided = np.ones(shape, dtype=bool)
    for span in plan.rounds():
        places = [
            (c, rows[start : start + SETS_PER_JOB])
            for c, rows in enumerate(map(np.flatnonzero, undecided.T))
            for start in range(0, len(rows), SETS_PER_JOB)
        ]
        jobs = [
            _Job(models[c], chosen[c], plan.keyed(*sorted(pairs[c])), rows, span)
            for c, rows in places
        ]
        for (c, rows), (ratios, count) in zip(places, run_jobs(_count, data, jobs), strict=True):
            observed[rows, c] = ratios
            drawn[rows, c] = span[1]
            exceedances[rows, c] += count
        p_values = ((1 + exceedances) / (1 + drawn)).ravel()
        q_values = benjamini_hochberg(p_values)
        undecided &= exceedances < EXCEEDANCES_TO_SETTLE
        undecided &= q_values.reshape(shape) > alpha / P_VALUE_RESOLUTION
    table = pd.DataFrame(
        {
            "gene_set": np.repeat(sets.names, len(pairs)),
            "size": np.repeat(np.diff(sets.membership.indptr).astype(int), len(pairs)),
            **pd.DataFrame([moments.named(pair) for pair in pairs] * shape[0]),
            "statistic": observed.ravel(),
            "p_value": p_values,
            "q_value": q_values,
            "resamples": drawn.ravel(),
            "scheme": [scheme.name for scheme in chosen] * shape[0],
        }
    )
    notes = list(sets.notes)
    if flat := int((observed == 0).sum()):
        message = f"{flat:,} gene set tests have no variation to judge by, and are given p = 1."
        notes.append(Note("info", message))
    table.attrs["notes"] = tuple(notes)
    return table


def feature_levels(data: Slabs, schemes: str) -> Array | None:
    """The means by which `match_sets` chooses among a gene's features. Older rules take all."""
    if not rules_of(schemes).counts_genes_once:
        return None
    # Rounding error must not choose among centred features.
    return np.concatenate([data.read(i).mean(axis=0) for i in range(data.count)]).round(9)


def set_tests(
    fit: Fit, sets: MatchedSets, control: Label | None, alpha: float, **resampling: Any
) -> pd.DataFrame:
    """Give matched sets both tests. `resampling` holds the keywords of the self-contained one."""
    moments, data = fit.moments, fit.data
    values = data.features(sets.columns)[moments.order]
    members = SetData(np.ascontiguousarray(values.T), sets.membership)
    pairs = moments.comparisons(control)
    plan = Plan.make(family_size=len(pairs), alpha=alpha, **resampling)
    table = _self_contained(moments, members, sets, pairs, plan, alpha)
    results = competitive_tests(fit, pair_comparisons(moments, control), values, sets)

    def by_set(columns: Iterable[Any]) -> Array:
        return np.column_stack(list(columns)).ravel()

    table["direction"] = np.where(by_set(r.statistic for r in results) > 0, "up", "down")
    table["competitive_statistic"] = by_set(r.statistic for r in results)
    table["competitive_p_value"] = by_set(r.p_value for r in results)
    q_values = [benjamini_hochberg(r.p_value) for r in results]
    table["competitive_q_value"] = by_set(q_values)
    fixed_q_values = [benjamini_hochberg(r.fixed_p_value) for r in results]
    table["fixed_correlation_q_value"] = by_set(fixed_q_values)
    table["leading_features"] = [
        ", ".join(sets.labels[row] for row in result.leading[s])
        for s in range(len(sets.names))
        for result in results
    ]
    with_q = zip(results, q_values, strict=True)
    themes = by_set(result.themes(sets.membership, q <= alpha) for result, q in with_q)
    table["theme"] = [sets.names[s] if s >= 0 else "" for s in themes]
    return with_notes(table, table.attrs["notes"])


def gene_set_test(
    summary: Summary,
    x: Any,
    gene_sets: Mapping[str, Iterable[Label]],
    control: Label | None = None,
    *,
    symbols: Sequence[Label] | pd.Series | None = None,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    moderation: str = "auto",
) -> pd.DataFrame:
    """Test each gene set in each comparison.

    Parameters
    ----------
    summary, control, rng, schemes
        As in `pairwise`.
    x : array or DataFrame, samples × features
        The data that `summary` was made from.
    gene_sets : mapping from name to members
        Members are matched to the column names of `x`, or to `symbols`, in any letter case.
        One that matches several features counts once, by that with the highest mean.
    symbols : sequence or Series, optional
        Another name for each feature. A Series is joined by feature name.
    alpha : float, default 0.05
        The false discovery rate that the draws must be able to resolve.
    resamples : int, optional
        The most draws for one test. By default, as many as a lone discovery needs. Draws go on
        only while a p-value is small and its q-value is above α/10.
    moderation : {"auto", "none"}, default "auto"
        As in `feature_effects`.

    Returns
    -------
    DataFrame
        One row for each set and comparison.

        ``gene_set``, ``size``, ``reference``, ``target``
            What was tested, and how many features it matched.
        ``statistic``, ``p_value``, ``q_value``
            The ratio on the set's own features, its p-value, and Benjamini and Hochberg's q-value
            over all the rows.
        ``scheme``, ``resamples``
            How the null was drawn, and how often.
        ``competitive_statistic``, ``competitive_p_value``, ``competitive_q_value``
            A t test of the set's features against all others, with q-values within the comparison.
        ``fixed_correlation_q_value``
            The same with camera's default correlation of 0.01. It is a ranking, and no error rate.
        ``direction``, ``leading_features``
            "up" if the set rises in the target more than the other features do, or else "down";
            and up to ten members that move furthest that way.
        ``theme``
            If the competitive q-value is at most α, the set that stands for this one: itself, or
            a stronger one whose members carry 40% of its movement. Otherwise empty.

    Notes
    -----
    The ratio is a self-contained test: it asks whether any member differs, so where groups differ
    broadly nearly every set does. Its assumptions are those of `pairwise`. The competitive test
    asks whether a set moves more than other features, and allows for correlation within the set.

    References
    ----------
    Ahmad, "Multiple comparisons of mean vectors with large dimension under general conditions".

    Wu and Smyth, "Camera: a competitive gene set test accounting for inter-gene correlation".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10, :5] += 2
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.gene_set_test(summary, x, {"moved": range(5), "still": range(5, 50)})
    >>> table.query("q_value <= 0.01")["gene_set"].unique().tolist()
    ['moved']
    """
    moments = moments_of(summary)
    fit, features = Fit(moments, slabs_of(x, moments), moderation), feature_names(x)
    if isinstance(symbols, pd.Series) and not symbols.index.equals(pd.RangeIndex(len(features))):
        symbols = symbols[~symbols.index.duplicated()].reindex(features).fillna("")
    symbols = () if symbols is None else symbols
    if len(symbols) not in (0, len(features)):
        raise InputError(f"Give one symbol for each of the {len(features)} features.")
    sets = match_sets(gene_sets, features, list(symbols), feature_levels(fit.data, schemes))
    return set_tests(fit, sets, control, alpha=alpha, resamples=resamples, rng=rng, schemes=schemes)
