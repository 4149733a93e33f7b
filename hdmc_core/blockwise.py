"""What the pipeline needs from the core beyond its public names.

The public functions take a whole matrix. The pipeline never holds one, so it calls their steps
itself, on one slab of features at a time. It imports them from here and from nowhere else, which
import-linter enforces. These names serve hdmc's own stages, and may change in any release.
"""

from hdmc_core._classification.error_rates import errors_and_selection
from hdmc_core._classification.score import group_moments, rank_groups, score_samples
from hdmc_core._classification.signature import Signature
from hdmc_core._design.checks import check_design
from hdmc_core._design.contrast_syntax import parse_contrast
from hdmc_core._design.contrasts import contrast_comparisons
from hdmc_core._design.hypotheses import Comparison, pair_comparisons, terms_of
from hdmc_core._design.reduction import reduce
from hdmc_core._design.summarize import data_notes
from hdmc_core._features.effects import term_comparisons
from hdmc_core._features.family import (
    FeatureTests,
    FirstPass,
    Measured,
    Thresholds,
    small_sample_notes,
    unjudged_notes,
)
from hdmc_core._features.gene_sets import set_tests
from hdmc_core._features.moderation import FEWEST_FEATURES
from hdmc_core._features.set_matching import match_sets
from hdmc_core._inference.families import require_resamples
from hdmc_core._inference.manova import global_null
from hdmc_core._quality.components import principal_components
from hdmc_core._quality.flags import MISLABELLED, OUTLIER, flag_samples
from hdmc_core._quality.sensitivity import verdicts_without
from hdmc_core._resampling.plan import Plan, feature_plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.gram import Origin, coordinates, extended, is_tall, split
from hdmc_core._summary.inner_products import Geometry, Gram
from hdmc_core._summary.layout import EVERYONE, Variables
from hdmc_core._summary.moments import Moments, moments_of
from hdmc_core._summary.slabs import PartName, Slabs, Strongest
from hdmc_core._summary.trace_tables import traces_from_tables
from hdmc_core._unstated.examine import examine_columns
from hdmc_core._unstated.readings import CONFOUNDED, TECHNICAL
from hdmc_core._util.base import UnavailableError, listing
from hdmc_core._util.inputs import MAX_FEATURES, MAX_GROUPS, check_limits
from hdmc_core._util.jobs import in_turn, jobs_run_by, run_jobs, stream_jobs
from hdmc_core._util.linalg import TINY, indicators, row_dots
from hdmc_core._util.notices import notes_only
from hdmc_core._util.spelling import Spelling, spelled_by

__all__ = [
    "CONFOUNDED",
    "EVERYONE",
    "FEWEST_FEATURES",
    "MAX_FEATURES",
    "MAX_GROUPS",
    "MISLABELLED",
    "OUTLIER",
    "TECHNICAL",
    "TINY",
    "Comparison",
    "FeatureTests",
    "FirstPass",
    "Geometry",
    "Gram",
    "Measured",
    "Moments",
    "Origin",
    "PartName",
    "Plan",
    "Signature",
    "Slabs",
    "Spelling",
    "Strongest",
    "Thresholds",
    "UnavailableError",
    "Variables",
    "arrange",
    "check_design",
    "check_limits",
    "contrast_comparisons",
    "coordinates",
    "data_notes",
    "errors_and_selection",
    "examine_columns",
    "extended",
    "feature_plan",
    "flag_samples",
    "global_null",
    "group_moments",
    "in_turn",
    "indicators",
    "is_tall",
    "jobs_run_by",
    "listing",
    "match_sets",
    "moments_of",
    "notes_only",
    "pair_comparisons",
    "parse_contrast",
    "principal_components",
    "rank_groups",
    "reduce",
    "require_resamples",
    "resample",
    "row_dots",
    "run_jobs",
    "score_samples",
    "set_tests",
    "small_sample_notes",
    "spelled_by",
    "split",
    "stream_jobs",
    "term_comparisons",
    "terms_of",
    "traces_from_tables",
    "unjudged_notes",
    "verdicts_without",
]
