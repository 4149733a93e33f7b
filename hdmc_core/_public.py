"""The public names of `hdmc_core`: whatever is imported here, and nothing else."""

# ruff: noqa: F401
from hdmc_core._classification.classifiers import (
    DistanceClassifier,
    LinearDiscriminant,
    SparseClassifier,
)
from hdmc_core._classification.error_rates import (
    classifier_error,
    expected_classifier_error,
    predictions,
)
from hdmc_core._closed_form.ahmad import ahmad_covariance, ahmad_intervals
from hdmc_core._design.summarize import summarize
from hdmc_core._features.effects import feature_effects, feature_tests, term_effects
from hdmc_core._features.sets.gene_sets import gene_set_test
from hdmc_core._inference.contrasts import contrast_test
from hdmc_core._inference.covariance import covariance_test
from hdmc_core._inference.distances import distances
from hdmc_core._inference.intervals import direction_intervals, intervals
from hdmc_core._inference.manova import manova
from hdmc_core._inference.pairwise import pairwise
from hdmc_core._inference.profile import profile_power, profile_test
from hdmc_core._inference.terms import term_test, within_levels
from hdmc_core._planning.calibrate import calibrate
from hdmc_core._planning.power import power
from hdmc_core._preparation.estimator import Preparation
from hdmc_core._summary.moments import Summary
from hdmc_core._summary.trace_tables import group_traces, pair_traces, trace_estimates
from hdmc_core._util.base import InputError, Note
from hdmc_core._util.notices import AnalysisWarning
from hdmc_core._variation.adjustment import hidden_factors
