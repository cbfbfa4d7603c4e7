"""This package computes weights and responses (SUFW, DOLFIL, SMPFIL). It touches no file."""
