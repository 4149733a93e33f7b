"""Input that comes in several files: one for each sample, or several matrices."""
