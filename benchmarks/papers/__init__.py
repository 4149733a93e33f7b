"""The five papers' simulations, rerun through hdmc's public API."""
