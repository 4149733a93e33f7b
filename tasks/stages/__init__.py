"""The stages of a run. `hdmc.tasks.pipeline` gives their order."""
