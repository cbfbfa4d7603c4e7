"""These are the names that ``--filter`` takes. This module is light enough for ``--help``."""

DOLPH = "dolph-chebyshev"
IDEAL_DOLPH = "ideal-dolph"
QUICK_START = "quick-start"

FILTER_OF_NTPDFI = {1: "ideal", 2: "lanczos", 4: DOLPH, 5: IDEAL_DOLPH}
FILTER_NAMES = (*FILTER_OF_NTPDFI.values(), "hamming", "blackman", "kaiser", "potter", QUICK_START)
FILTER_ALIASES = {"dolph": DOLPH}
