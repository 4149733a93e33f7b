"""Which pathways differ: the resampled ratio on each gene set's own features."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdmc_core._features.effects import sorted_values
from hdmc_core._features.set_matching import MatchedSets, match_sets
from hdmc_core._resampling.permutation import Draws, Terms
from hdmc_core._resampling.relabelling import random_relabellings
from hdmc_core._resampling.rotation import Rotations
from hdmc_core._resampling.schemes import DEFAULT_RESAMPLES, Plan, choose_scheme
from hdmc_core._summary.hypothesis import Model, pair_model
from hdmc_core._summary.inner_products import Coordinates, Gram, eigenvalues
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, InputError, Label, Note, Seed
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.linalg import NO_VARIATION
from hdmc_core._util.tables import benjamini_hochberg

SETS_PER_JOB = 2500
# A test with this many exceedances has a p-value that is precise enough.
SETTLED = 20


class SetData(NamedTuple):
    """`values` is member features × samples, in the samples' sorted order."""

    values: Array
    membership: sparse.csr_array


class _Job(NamedTuple):
    model: Model
    plan: Plan
    sets: Array
    span: tuple[int, int]


def _permuted(model: Model, y: Array, sets: sparse.csr_array, index: Array) -> Draws:
    """Each set's draws, as sums over its features, so overlapping sets share their work."""
    (effect,), (partner,), slopes = Terms.of(model)
    scores = y @ effect.take(index).T
    gross = (sets @ y**2) @ model.weights.take(index).T
    if slopes is not None:
        signal = sets @ np.square(scores, out=scores)
        return Draws(signal, gross - slopes[0] * signal, gross)
    removed = sets @ (scores * (y @ partner.take(index).T))
    return Draws(sets @ scores**2, gross - removed, gross)


def _spectrum(y: Array, count: int) -> Array:
    return eigenvalues(Coordinates(y.T) if len(y) < y.shape[1] else Gram(y.T @ y), count)


def _count(data: SetData, job: _Job) -> tuple[Array, Array]:
    """The observed ratios of some sets, and their exceedances within a span of draws."""
    model, sets = job.model, data.membership[job.sets]
    used = np.unique(sets.indices)
    sets, y = sets[:, used], data.values[np.ix_(used, model.rows)]
    y -= y[:, :1]
    y -= y @ model.nuisance @ model.nuisance.T
    noise = sets @ ((y - y @ model.span @ model.span.T) ** 2 @ model.weights)
    varies = noise > NO_VARIATION * (sets @ (y**2 @ model.weights))
    observed = np.divide(sets @ (y @ model.effect[:, 0]) ** 2, noise, out=0 * noise, where=varies)
    batches = job.plan.batches(job.span, len(model.rows))
    if model.strata is None or choose_scheme(model, job.plan) == "rotation":
        rotations = Rotations(model)
        members = np.split(sets.indices, sets.indptr[1:-1])
        spectra = np.stack([_spectrum(y[rows], rotations.dimension) for rows in members])
        sums = ([spectra @ part.T for part in rotations.draw(*batch)] for batch in batches)
        draws = (Draws(signal, noise, noise) for signal, noise in sums)
    else:
        strata = model.strata
        draws = (_permuted(model, y, sets, random_relabellings(strata, *b)) for b in batches)
    exceedances = sum(part.reach(observed[:, None]).sum(axis=1) for part in draws)
    return observed, np.asarray(exceedances)


def _plan(tests: int, comparisons: int, alpha: float, resamples: int | None, rng: Seed) -> Plan:
    """Allow enough draws that even a lone true set could reach q ≤ α/2."""
    plan = Plan.make(resamples, rng, comparisons, alpha)
    if not plan.resamples:
        raise InputError("Gene sets are tested by resampling, so resamples cannot be 0.")
    most = plan.most if resamples else max(DEFAULT_RESAMPLES, ceil(2 * tests / alpha))
    first = min(most, DEFAULT_RESAMPLES if tests <= 1000 else 999)
    return Plan(first, most, max(plan.relabellings_needed, ceil(tests / alpha)), plan.seed)


def resample_sets(
    moments: Moments,
    data: SetData,
    sets: MatchedSets,
    control: Label | None,
    alpha: float,
    resamples: int | None,
    rng: Seed,
) -> pd.DataFrame:
    pairs = moments.comparisons(control)
    models = [pair_model(moments, pair) for pair in pairs]
    shape = len(sets.names), len(pairs)
    plan = _plan(shape[0] * shape[1], len(pairs), alpha, resamples, rng)
    observed, exceedances, drawn = np.zeros(shape), np.zeros(shape, int), np.zeros(shape, int)
    undecided = np.ones(shape, dtype=bool)
    for span in plan.stages():
        places = [
            (c, rows[start : start + SETS_PER_JOB])
            for c, rows in enumerate(map(np.flatnonzero, undecided.T))
            for start in range(0, len(rows), SETS_PER_JOB)
        ]
        jobs = [_Job(models[c], plan.keyed(*sorted(pairs[c])), rows, span) for c, rows in places]
        for (c, rows), (ratios, count) in zip(places, run_jobs(_count, data, jobs), strict=True):
            observed[rows, c], drawn[rows, c] = ratios, span[1]
            exceedances[rows, c] += count
        p_values = ((1 + exceedances) / (1 + drawn)).ravel()
        q_values = benjamini_hochberg(p_values)
        undecided &= (exceedances < SETTLED) & (q_values.reshape(shape) > alpha / 10)
    table = pd.DataFrame(
        {
            "gene_set": np.repeat(sets.names, len(pairs)),
            "size": np.repeat(np.diff(sets.membership.indptr).astype(int), len(pairs)),
            **pd.DataFrame([moments.named(pair) for pair in pairs] * shape[0]),
            "statistic": observed.ravel(),
            "p_value": p_values,
            "q_value": q_values,
            "resamples": drawn.ravel(),
        }
    )
    flat = int((observed == 0).sum())
    message = f"{flat:,} gene set tests have no variation to judge by, and are given p = 1."
    table.attrs["notes"] = (*sets.notes, *([Note("info", message)] if flat else []))
    return table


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
) -> pd.DataFrame:
    """Test each set in each comparison, with Benjamini–Hochberg q-values over all the tests.

    The test is self-contained: it asks whether any member differs, not whether the set differs
    more than other genes do. `x` is the data that `summary` was made from. Members are matched
    to its column names, or to `symbols` (one per column; a Series is joined by name), in any
    letter case.

    Draws go on only while a p-value is small and its q-value is above α/10. `resamples` caps
    them; None allows as many as a lone discovery needs.
    """
    moments = moments_of(summary)
    values, rows = sorted_values(x, moments)
    features = list(x.columns if isinstance(x, pd.DataFrame) else range(values.shape[1]))
    if isinstance(symbols, pd.Series) and not symbols.index.equals(pd.RangeIndex(len(features))):
        symbols = symbols[~symbols.index.duplicated()].reindex(features).fillna("")
    symbols = () if symbols is None else symbols
    if len(symbols) not in (0, len(features)):
        raise InputError(f"Give one symbol for each of the {len(features)} features.")
    sets = match_sets(gene_sets, features, list(symbols))
    data = SetData(values.T[np.ix_(sets.columns, rows)], sets.membership)
    return resample_sets(moments, data, sets, control, alpha, resamples, rng)
