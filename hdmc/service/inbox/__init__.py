"""Batches that arrive in an inbox, and the record of what became of them."""
