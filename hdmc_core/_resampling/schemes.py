"""The one choice of resampling scheme. Every test, and `calibrate` and `power`, come here."""

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._design.relabelling import Relabellings
from hdmc_core._resampling.matched_rotation import MatchedRotation
from hdmc_core._resampling.matching_rule import needed_matching_in_v1, needs_matching
from hdmc_core._resampling.null import Scheme
from hdmc_core._resampling.permutation import Enumeration, Permutation
from hdmc_core._resampling.plan import Plan, Span, batch_size, monte_carlo
from hdmc_core._resampling.rotation import Rotation
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.moments import Moments
from hdmc_core._util import Test, run_jobs

# More relabellings than this, mirror images included, are too many to hold in memory.
MAX_ENUMERATED = 250_000
# A permutation test on this many samples is worth splitting into several jobs.
SPLIT_FROM = 500
# From this many samples, a job gets one batch of draws and not ten.
SMALL_JOBS_FROM = 4000
ROTATIONS = (Rotation.name, MatchedRotation.name)


def relabelling_scheme(relabellings: Relabellings | None, plan: Plan) -> type[Scheme] | None:
    """The scheme that permutes these labels, or None if they allow too few distinct results."""
    if relabellings is None:
        return None
    distinct, total = relabellings.count()
    if distinct < plan.relabellings_needed:
        return None
    if distinct <= plan.enumerated_up_to and total <= MAX_ENUMERATED:
        return Enumeration
    return Permutation


def _is_balanced_pair(model: Model) -> bool:
    """Whether two groups weigh alike, which makes permutation safe whatever their covariances."""
    parts = model.by_group(model.weights)
    return len(parts) == 2 and len(parts[0]) == len(parts[1]) and np.allclose(*np.sort(parts))


def choose_scheme(
    model: Model, geometry: Geometry, plan: Plan, *, of_sets: bool = False
) -> type[Scheme]:
    """Choose from the design and the residuals, never from the means that are being tested."""
    permuting = relabelling_scheme(model.relabellings, plan)
    if plan.rules.compares_shapes:
        matching = not (permuting and _is_balanced_pair(model)) and needs_matching(model, geometry)
    else:
        matching = not permuting and not of_sets and needed_matching_in_v1(model, geometry)
    return MatchedRotation if matching else permuting or Rotation


def null_of(moments: Moments, model: Model, plan: Plan) -> Scheme:
    """The null distribution that this hypothesis is tested against."""
    geometry = model.geometry(moments)
    return choose_scheme(model, geometry, plan)(model, geometry, plan)


def _count_job(moments: Moments, job: tuple[Model, Plan, float, Span]) -> int:
    model, plan, observed, span = job
    return Permutation(model, model.geometry(moments), plan).exceedances(observed, span)


def resample(moments: Moments, model: Model, plan: Plan) -> Test:
    """Test one hypothesis, sharing its draws among jobs if it is large."""
    plan = plan.for_study(len(moments.codes))
    null, n = null_of(moments, model, plan), len(model.rows)
    observed = model.ratio(moments, null.geometry)
    if type(null) is not Permutation or n < SPLIT_FROM:
        return null.test(observed)

    def count(span: Span) -> int:
        step = batch_size(n) * (10 if n < SMALL_JOBS_FROM else 1)
        spans = [(start, min(start + step, span[1])) for start in range(*span, step)]
        return sum(run_jobs(_count_job, moments, [(model, plan, observed, s) for s in spans]))

    return monte_carlo(observed, null.name, plan, count)
