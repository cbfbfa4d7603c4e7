"""What the operations on files have in common, going in and coming out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dfitool.config.keys import Value
from dfitool.errors import DfiError
from dfitool.formats.netcdf import VARIANTS, variant_name


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each is the command-line flag of the same name."""

    variables: Sequence[str] = ()
    exclude: Sequence[str] = ()
    non_negative: Sequence[str] = ()
    refuse_missing: bool = False
    selective_on_grids: bool = False
    in_order: bool = False
    time_variable: str | None = None
    overwrite: bool = False
    format: str | None = None
    deflate: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    history: str = "dfitool, called from Python"  # the command, for the output's history

    def __post_init__(self) -> None:
        for name in ("variables", "exclude", "non_negative"):
            given = getattr(self, name)
            object.__setattr__(
                self, name, tuple(given.split(",") if isinstance(given, str) else given)
            )
        if self.format is not None:
            if variant_name(self.format) is None:
                raise DfiError(
                    f"No format is called {self.format!r}. Choose: {', '.join(VARIANTS)}."
                )
            object.__setattr__(self, "format", variant_name(self.format))
        if self.deflate is not None and not 0 <= self.deflate <= 9:
            raise DfiError(f"deflate must be from 0 to 9, not {self.deflate}.")
        if self.threads is not None and self.threads < 1:
            raise DfiError(f"threads must be 1 or more, not {self.threads}.")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What was written. ``--json`` prints it."""

    output: Path
    kind: str  # "state" or "bias"
    times: tuple[str, ...]  # ISO 8601; empty if the inputs tell no time
    filtered: tuple[str, ...]
    missing: Mapping[str, int] = field(default_factory=dict)  # values, for fields that have any
    clipped: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, Value | None] = field(default_factory=dict)
