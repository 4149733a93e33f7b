"""Each feature's test over all the levels of a term, and the pattern that it shows."""
