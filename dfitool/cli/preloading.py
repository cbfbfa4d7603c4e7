"""Loading the C libraries as suits a process that is dfitool's alone.

The Python API leaves its host as it is.
"""

import os
import sys
from importlib import import_module

from dfitool.ownership import owns_process

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def prepare() -> None:
    _load_numpy_without_blas_threads()
    _keep_freed_memory()
    if owns_process.get():
        from dfitool import crashes

        crashes.install_handler()


def _load_numpy_without_blas_threads() -> None:
    """They would spin beside ours. The environment is then put back, for the model's sake."""
    unset = [name for name in _BLAS_THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        import_module("numpy")
    finally:
        for name in unset:
            del os.environ[name]


def _keep_freed_memory() -> None:
    """Have glibc reuse blocks of a few megabytes, in place of mapping new pages for each.

    The NetCDF library takes two for each file that it opens, and the engine several for each tile.
    """
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 6 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 16 * 2**20)
