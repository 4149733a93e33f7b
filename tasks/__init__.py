"""Internal: the stages of a run, and what they share. `stages.STAGES` gives their order."""
