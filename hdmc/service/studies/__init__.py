"""Batches that belong together: pooled into a study, or classified by a reference run."""
