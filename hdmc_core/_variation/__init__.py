"""Variation that no column states: noisy samples, and factors that many samples share."""
