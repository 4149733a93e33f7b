"""What the pipeline needs from the core beyond its public names.

The public functions take a whole matrix. The pipeline never holds one, so it calls their steps
itself, on one slab of features at a time. It imports them from here and from nowhere else, which
import-linter enforces. These names serve hdmc's own stages, and may change in any release.
"""

# ruff: noqa: F401
from hdmc_core._classification.error_rates import error_table, train_on
from hdmc_core._classification.performance import MEASURES, performance
from hdmc_core._classification.predictor import SHIFTED, UNLIKE, Predictions, Predictor
from hdmc_core._classification.score import rank_groups
from hdmc_core._classification.training import Trained
from hdmc_core._design.checks import check_design
from hdmc_core._design.contrast_syntax import parse_contrast
from hdmc_core._design.hypotheses import MEAN
from hdmc_core._design.summarize import data_notes
from hdmc_core._features.caveats import CAVEATS
from hdmc_core._features.comparisons.family import FamilyNull, FeatureTests, FirstPass, Measured
from hdmc_core._features.comparisons.folds import FOLD_COLUMNS, Margins
from hdmc_core._features.effects import feature_comparisons
from hdmc_core._features.fit import Fit
from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE
from hdmc_core._features.sets.gene_sets import feature_levels, set_tests
from hdmc_core._features.sets.set_matching import MIN_SET_SIZE, MatchedSets, match_sets, symbols_in
from hdmc_core._features.terms.f_tests import TermResults, TermTests
from hdmc_core._inference.families import check_testable
from hdmc_core._inference.manova import global_null
from hdmc_core._preparation.absences import lacks_most_values
from hdmc_core._preparation.batch import NewBatch
from hdmc_core._preparation.checks import (
    BATCH_LACKS_FEATURES,
    FEATURES_DROPPED,
    MISSING_VALUES,
    OPTION_NOT_APPLIED,
    SHALLOW_LIBRARY,
    UNCERTAIN_SCALE,
    UNLIKE_TRAINING_SAMPLES,
)
from hdmc_core._preparation.controls import SPIKE_IN, match_controls
from hdmc_core._preparation.driver import Learned, RawMatrix, prepare_run
from hdmc_core._preparation.injections import measured
from hdmc_core._preparation.kinds import KINDS, Kind
from hdmc_core._preparation.steps import Baseline, Injections, Settings, Slab
from hdmc_core._preparation.survey import slab_rows, spans_of
from hdmc_core._quality.components import nuisance_remover, principal_components
from hdmc_core._quality.flags import MIN_FEATURES_TO_FLAG, flag_samples
from hdmc_core._resampling.plan import feature_plan
from hdmc_core._summary.kind_guess import LARGEST_LOG, guess_kind
from hdmc_core._summary.layout import EVERYONE, Variables
from hdmc_core._summary.moments import moments_of
from hdmc_core._summary.slabs import Slabs
from hdmc_core._summary.stored import restore_summary, stored_gram
from hdmc_core._unstated.examine import examine_columns, verdicts_without
from hdmc_core._unstated.names import named_like_a_batch, records_processing
from hdmc_core._unstated.readings import CONFOUNDED, NESTED, TECHNICAL
from hdmc_core._util.base import listing
from hdmc_core._util.doubts import Bearing, Check, Doubt, Topic
from hdmc_core._util.inputs import MAX_FEATURES, MAX_GROUPS, check_limits
from hdmc_core._util.jobs import in_turn, jobs_run_by, run_jobs
from hdmc_core._util.notices import notes_only
from hdmc_core._util.rules import rules_of
from hdmc_core._util.spelling import Spelling, excluding, spelled_by
from hdmc_core._util.tables import TEST_LEFT_OUT, holm
from hdmc_core._variation.adjustment import (
    HIDDEN_FACTOR,
    can_show_factors,
    count_of_hidden,
    weighed,
)
