"""From data to inner products and traces, and hypotheses as linear models on them."""
