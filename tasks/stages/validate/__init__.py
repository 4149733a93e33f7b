"""Joining the samples to their labels, and checking the design."""
