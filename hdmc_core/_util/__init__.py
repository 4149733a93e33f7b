"""Errors, result tables, checks of the input, and the seam for parallel work."""
