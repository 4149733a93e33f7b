"""Readers of matrices, sample sheets, gene sets and settings. `formats.open_matrix` picks one."""
