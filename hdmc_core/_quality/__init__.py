"""What the inner products show about the samples themselves."""
