"""One module for each producer of matrices."""
