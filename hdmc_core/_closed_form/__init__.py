"""The papers' tests and intervals, which need no resampling."""
