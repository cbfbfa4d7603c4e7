"""Digital filter initialisation of weather models.

The names in ``__all__`` are the Python API; every module below this one is private. They load on
first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dfitool.version import __version__ as __version__

if TYPE_CHECKING:
    from dfitool.config.configuration import Configuration, configure
    from dfitool.diagnostics.jc import Penalty, jc
    from dfitool.errors import DfiError
    from dfitool.filters.weights import Weights, compute_weights
    from dfitool.models.protocol import Leg, LinearisedModel, Model
    from dfitool.operations.filter import filter_files
    from dfitool.operations.idfi import idfi_from_filtered, idfi_from_runs
    from dfitool.operations.initialise import initialise
    from dfitool.operations.jc_of_increment import jc_of_increment
    from dfitool.operations.run import run
    from dfitool.operations.steps.options import Options, Result

__all__ = [
    "Configuration",
    "DfiError",
    "Leg",
    "LinearisedModel",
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
    "jc_of_increment",
    "run",
]

_HOMES = (
    *("errors", "config.configuration", "filters.weights", "models.protocol", "diagnostics.jc"),
    *(f"operations.{name}" for name in ("steps.options", "initialise", "filter", "idfi", "run")),
    "operations.jc_of_increment",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        modules = (import_module(f"dfitool.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module 'dfitool' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
