"""Filter weights and their responses (SUFW, DOLFIL, SMPFIL). No input or output."""
