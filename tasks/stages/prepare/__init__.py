"""Filtering, transforming and imputing the values."""
