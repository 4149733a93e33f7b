"""The features of single contrasts, as a family: q-values, intervals and fold tests."""
