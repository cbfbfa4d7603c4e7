"""This package keeps legs in a work folder, and decides when one may be used again."""
