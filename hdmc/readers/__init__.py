"""Readers of matrices, sample sheets, gene sets and settings. `detect.open_matrix` picks one."""
