"""Each file format has a folder here, and `table.py` picks among them."""
