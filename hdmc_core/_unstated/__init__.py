"""Catching the design that was not stated: what the other columns of a sheet do to a verdict."""
