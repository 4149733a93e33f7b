"""Tests of single features and of gene sets, which go back to the data."""
