"""Single-cell matrices, in any format: recognising them, and summing their cells to samples."""
