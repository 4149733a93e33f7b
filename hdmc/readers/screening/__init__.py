"""Telling features and samples from the other rows and columns that tables hold."""
