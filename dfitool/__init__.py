"""Digital filter initialisation of weather models.

The names in ``__all__`` are the Python API; every module below this one is private. They load on
first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from dfitool.config.configuration import Configuration, configure
    from dfitool.diagnostics.penalty import Penalty, jc
    from dfitool.errors import DfiError
    from dfitool.filters.weights import Weights, compute_weights
    from dfitool.models.protocol import Leg, Model
    from dfitool.operations.filtering import filter_files
    from dfitool.operations.incremental import idfi_from_filtered, idfi_from_runs
    from dfitool.operations.memory_run import initialise
    from dfitool.operations.options import Options, Result
    from dfitool.operations.run import run

__all__ = [
    "Configuration",
    "DfiError",
    "Leg",
    "Model",
    "Options",
    "Penalty",
    "Result",
    "Weights",
    "compute_weights",
    "configure",
    "filter_files",
    "idfi_from_filtered",
    "idfi_from_runs",
    "initialise",
    "jc",
    "run",
]

_HOMES = {
    "config.configuration": ("Configuration", "configure"),
    "diagnostics.penalty": ("Penalty", "jc"),
    "errors": ("DfiError",),
    "filters.weights": ("Weights", "compute_weights"),
    "models.protocol": ("Leg", "Model"),
    "operations.filtering": ("filter_files",),
    "operations.incremental": ("idfi_from_filtered", "idfi_from_runs"),
    "operations.memory_run": ("initialise",),
    "operations.options": ("Options", "Result"),
    "operations.run": ("run",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dfitool.{module}"), name)
    raise AttributeError(f"module 'dfitool' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
