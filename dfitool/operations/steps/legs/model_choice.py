"""The user chooses a model, and how it is run, with the same options in `run` and `blend`."""

from dataclasses import dataclass

from dfitool.files.paths import Files, PathLike
from dfitool.models.protocol import Model


@dataclass(frozen=True)
class ModelChoice:
    """Each attribute holds the command-line flag of the same name.

    `model` is a command, a model object, or None for the built-in model.
    """

    model: str | Model | None = None
    boundaries: Files = ()
    guess_boundaries: Files = ()
    dfi_boundaries: str = "hold"
    workdir: PathLike | None = None
    timeout: float | None = None

    def problems(self, has_guess: bool) -> list[str]:
        """Return a sentence for each option that is wrong, or that does not go with the others.

        `has_guess` says whether the scheme is to run on a guess as well.
        """
        is_object = not isinstance(self.model, str | None)
        problems = []
        if is_object and self.boundaries:
            problems.append("--boundaries is for the built-in model, or for a command.")
        if is_object and self.workdir is not None:
            problems.append(
                "A model object's states are never stored, so it has no use for workdir."
            )
        if self.timeout is not None and not self.timeout > 0:  # written so as to refuse NaN too
            problems.append(f"--timeout must be a positive number of seconds, not {self.timeout}.")
        if self.guess_boundaries and not (has_guess and self.boundaries):
            problems.append("--guess-boundaries needs --guess and --boundaries.")
        if self.dfi_boundaries not in ("hold", "fixed", "extrapolate"):
            problems.append("--dfi-boundaries must be hold, fixed or extrapolate.")
        elif self.dfi_boundaries != "hold" and (self.model is not None or not self.boundaries):
            problems.append("--dfi-boundaries is for the built-in model with --boundaries.")
        return problems
