"""Tables of proteins, metabolites and assay panels."""
