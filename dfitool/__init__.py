"""dfitool does the digital filter initialisation of weather models.

The names in ``__all__`` are the Python API; every module below this one is private. They load on
first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dfitool.version import __version__ as __version__

if TYPE_CHECKING:
    from dfitool.config.configuration import Configuration
    from dfitool.diagnostics.jc import Penalty, jc
    from dfitool.errors import DfiError
    from dfitool.filters.weights import Weights, compute_weights
    from dfitool.models.protocol import Leg, LinearisedModel, Model
    from dfitool.operations.configure import configure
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

_HOMES = {
    "Configuration": "config.configuration",
    "DfiError": "errors",
    "Leg": "models.protocol",
    "LinearisedModel": "models.protocol",
    "Model": "models.protocol",
    "Options": "operations.steps.options",
    "Penalty": "diagnostics.jc",
    "Result": "operations.steps.options",
    "Weights": "filters.weights",
    "compute_weights": "filters.weights",
    "configure": "operations.configure",
    "filter_files": "operations.filter",
    "idfi_from_filtered": "operations.idfi",
    "idfi_from_runs": "operations.idfi",
    "initialise": "operations.initialise",
    "jc": "diagnostics.jc",
    "jc_of_increment": "operations.jc_of_increment",
    "run": "operations.run",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'dfitool' has no attribute {name!r}")
    return getattr(import_module(f"dfitool.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
