"""The page, its figures and the workbook, all made from a run's tables."""
