"""From a study's design and a hypothesis to one linear model on independent units."""
