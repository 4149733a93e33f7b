"""The ways to tell how much of each sample was measured. A new one is a file and a line here."""

from hdmc_core._preparation.normalisers.base import Normaliser
from hdmc_core._preparation.normalisers.loading import MedianLoading, Unnormalised
from hdmc_core._preparation.normalisers.size_factors import SizeFactors
from hdmc_core._preparation.normalisers.steady import ControlFeatures, SteadyFeatures
from hdmc_core._preparation.normalisers.taxa import GeometricMean, ShareOfReads, TypicalTaxon

# A run takes the first that suits it.
NORMALISERS: tuple[type[Normaliser], ...] = (
    ControlFeatures,
    TypicalTaxon,
    ShareOfReads,
    SteadyFeatures,
    GeometricMean,
    SizeFactors,
    MedianLoading,
    Unnormalised,
)
