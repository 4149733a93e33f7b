"""Tables of taxa, and of their genes and pathways."""
