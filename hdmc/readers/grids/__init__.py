"""Text, workbooks, Parquet and R's files as grids of cells, whatever program wrote them."""
