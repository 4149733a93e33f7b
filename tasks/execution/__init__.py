"""Where jobs run, and how their progress is told."""
