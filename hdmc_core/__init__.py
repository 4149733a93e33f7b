"""The statistics of hdmc: arrays in, tables out.

Call `summarize` once, and pass its result to the other functions. Each returns a DataFrame
whose `attrs["notes"]` says what was left out and why. Only the names below are public.
"""

from ._ahmad import ahmad_covariance, ahmad_intervals
from ._base import InputError, Note
from ._calibrate import calibrate
from ._classifier import classifier_error, expected_classifier_error, predictions
from ._contrasts import contrast_test
from ._covariance import covariance_test
from ._distances import distances
from ._estimators import DistanceClassifier, LinearDiscriminant
from ._features import feature_effects
from ._gene_sets import gene_set_test
from ._intervals import direction_intervals, intervals
from ._manova import manova
from ._pairwise import pairwise
from ._power import power
from ._profile import profile_power, profile_test
from ._summarize import summarize
from ._summary import Summary
from ._trace_tables import group_traces, pair_traces, trace_estimates

__all__ = [
    "DistanceClassifier",
    "InputError",
    "LinearDiscriminant",
    "Note",
    "Summary",
    "ahmad_covariance",
    "ahmad_intervals",
    "calibrate",
    "classifier_error",
    "contrast_test",
    "covariance_test",
    "direction_intervals",
    "distances",
    "expected_classifier_error",
    "feature_effects",
    "gene_set_test",
    "group_traces",
    "intervals",
    "manova",
    "pair_traces",
    "pairwise",
    "power",
    "predictions",
    "profile_power",
    "profile_test",
    "summarize",
    "trace_estimates",
]
