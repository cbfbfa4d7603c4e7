"""Each module here does one command's work, as plain functions that return their results."""
