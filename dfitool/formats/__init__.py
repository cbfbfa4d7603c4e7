"""The file formats: one folder each, and the table that picks among them."""
