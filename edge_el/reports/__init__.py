"""What is drawn or printed: overlays, charts, tables and self-contained pages."""
