"""This module loads the C libraries as suits a process that is dfitool's alone.

The Python API does not use it, and so leaves its host as it is.
"""

import os
from importlib import import_module

from dfitool.runtime import owns_process

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def prepare() -> None:
    """Load NumPy, and install the handler of crashes if the process is dfitool's."""
    _load_numpy_without_blas_threads()
    if owns_process.get():
        from dfitool.runtime import crashes

        crashes.install_handler()


def _load_numpy_without_blas_threads() -> None:
    """Import NumPy with one BLAS thread unless the user set more, since they spin beside ours.

    The environment is then put back, because a model that dfitool starts inherits it.
    """
    unset = [name for name in _BLAS_THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        import_module("numpy")
    finally:
        for name in unset:
            del os.environ[name]
