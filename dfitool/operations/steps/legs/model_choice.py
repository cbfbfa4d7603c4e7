"""The user chooses a model, and how it is run, with the same options in `run` and `blend`."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dfitool.errors import printable
from dfitool.families.family import Family
from dfitool.families.table import FAMILIES
from dfitool.files import paths
from dfitool.files.paths import Files, PathLike
from dfitool.models.protocol import Model

if TYPE_CHECKING:
    from dfitool.families.runner import Runner


class RunFolder(NamedTuple):
    """``--model NAME:FOLDER`` names a folder, and the family that knows how to run in it."""

    family: Family
    runner: "Runner"
    path: Path


@dataclass(frozen=True)
class ModelChoice:
    """Each attribute holds the command-line flag of the same name.

    `model` is a command, NAME:FOLDER, a model object, or None for the built-in model.
    """

    model: str | Model | None = None
    boundaries: Files = ()
    guess_boundaries: Files = ()
    dfi_boundaries: str | None = None
    workdir: PathLike | None = None
    timeout: float | None = None
    launcher: str | None = None
    depends: Files = ()

    @cached_property
    def run_folder(self) -> RunFolder | None:
        """Return the folder and its runner if the model is one that a family runs, else None."""
        if not isinstance(self.model, str):
            return None
        name, colon, folder = self.model.partition(":")
        for family in FAMILIES:
            if colon and name.lower() == family.name.lower() and (runner := family.runner()):
                return RunFolder(family, runner, Path(os.path.expanduser(folder)))
        return None

    @property
    def extra_dependencies(self) -> list[Path]:
        """Return the files and folders of ``--depends``, as absolute paths."""
        return [Path(name).absolute() for name in paths.as_list(self.depends)]

    def problems(self, has_guess: bool) -> list[str]:
        """Return a sentence for each option that is wrong, or that does not go with the others.

        `has_guess` says whether the scheme is to run on a guess as well.
        """
        return [*self._boundary_problems(has_guess), *self._running_problems()]

    @property
    def _is_object(self) -> bool:
        return not isinstance(self.model, str | None)

    def _boundary_problems(self, has_guess: bool) -> Iterator[str]:
        if self._is_object and self.boundaries:
            yield "--boundaries is for the built-in model, or for a command."
        if self.guess_boundaries and not (has_guess and (self.boundaries or self.run_folder)):
            yield "--guess-boundaries needs --guess and --boundaries."
        takes_a_mode = self.run_folder or (self.model is None and self.boundaries)
        if self.dfi_boundaries not in (None, "hold", "fixed", "extrapolate"):
            yield "--dfi-boundaries must be hold, fixed or extrapolate."
        elif self.dfi_boundaries not in (None, "hold") and not takes_a_mode:
            yield (
                "--dfi-boundaries is for the built-in model with --boundaries, or for "
                "--model NAME:FOLDER."
            )

    def _running_problems(self) -> Iterator[str]:
        if self._is_object and self.workdir is not None:
            yield "A model object's states are never stored, so it has no use for workdir."
        if self.timeout is not None and not self.timeout > 0:  # written so as to refuse NaN too
            yield f"--timeout must be a positive number of seconds, not {self.timeout}."
        if self.launcher is not None and self.run_folder is None:
            yield "--launcher is for --model NAME:FOLDER. Put it at the start of a command."
        for name in paths.as_list(self.depends):
            if not os.path.exists(name):
                yield f"--depends {printable(name)}: no such file or folder."
