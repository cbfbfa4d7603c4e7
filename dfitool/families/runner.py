"""A runner is the part of a family that runs its model, for ``--model NAME:FOLDER``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.models.driven import DrivenModel, NetcdfEditor, RunRequest


class Runner(ABC):
    """A runner is loaded only when it is needed, so it may import what it likes."""

    @abstractmethod
    def configuration_for(self, configuration: Configuration, folder: Path) -> Configuration:
        """Return the user's settings as they count for a run of the model in `folder`."""

    @abstractmethod
    def step_ratios(self, configuration: Configuration) -> list[int]:
        """Return how many steps each domain makes for one of the outermost's, which comes first."""

    @abstractmethod
    def model(self, request: RunRequest) -> DrivenModel:
        """Return the model, ready for its legs. Refuse whatever cannot be driven, by its name."""

    @abstractmethod
    def write_shifted_boundaries(
        self,
        files: Sequence[Path],
        target: Path,
        state: Path,
        start: datetime,
        editor: NetcdfEditor,
    ) -> None:
        """Write to `target` the boundaries in `files`, for a forecast that begins at `start`.

        They must be of the grid that the file `state` has.
        """
