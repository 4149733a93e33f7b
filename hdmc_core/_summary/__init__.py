"""From data to the inner products and traces that every test is computed from."""
