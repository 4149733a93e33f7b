"""Text, workbooks and Parquet as grids of cells, whatever program wrote them."""
