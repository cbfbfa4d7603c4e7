"""Stored bytes to weighted sums: in C where that was built, and otherwise in NumPy."""
