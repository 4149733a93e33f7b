"""Each feature's linear model: its estimates, and their moderated errors."""
