"""Local paths, open descriptors and atomic replacement."""
