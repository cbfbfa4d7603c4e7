"""This package turns stored bytes into weighted sums, in C if that was built, or in NumPy."""
