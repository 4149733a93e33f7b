"""The public tests and intervals of whole mean vectors and covariances."""
