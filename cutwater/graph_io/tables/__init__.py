"""Tables of edges or events, as text, JSON, Parquet or a workbook."""
