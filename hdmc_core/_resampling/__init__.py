"""The null distribution of the ratio: the schemes, and the choice among them."""
