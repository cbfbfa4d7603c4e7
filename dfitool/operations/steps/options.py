"""Every operation on files takes these options, and returns this result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dfitool.config.keys import Value
from dfitool.errors import DfiError
from dfitool.formats.table import OUTPUT_NAMES, output_name


@dataclass(frozen=True, kw_only=True)
class Options:
    """These options govern how files are read, summed and written.

    Each but `history` is the command-line flag of the same name.

    Parameters
    ----------
    variables, exclude : sequence of str
        The only fields to filter, and the fields not to filter. Shell patterns serve too, and so
        does one string with commas between the names.
    non_negative : sequence of str
        The grid-point fields to clip at zero.
    refuse_missing : bool
        Whether to fail if the result has a missing value.
    selective_on_grids : bool
        Whether RDFIS also applies to fields on a regular regional grid.
    in_order : bool
        Whether files without a readable time are taken in the order given.
    time_variable : str, optional
        The variable that tells the valid time.
    overwrite : bool
        Whether an existing output is replaced.
    format : str, optional
        The format to write in place of the input's, such as "netcdf4".
    deflate : int, optional
        The output's level of compression, from 0 for none to 9.
    threads : int, optional
        The number of threads. By default there is one for each core that the process may use.
    scheduler : str, optional
        The address of a Dask cluster that shares this file system, to do the sums there.
    history : str
        The command to note in the output's history.

    Examples
    --------
    >>> options = dfitool.Options(variables=["z"], overwrite=True)
    """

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
    history: str = "dfitool, called from Python"

    def __post_init__(self) -> None:
        # The class is frozen, so its values are put in their usual form through `object`.
        for attribute in ("variables", "exclude", "non_negative"):
            given = getattr(self, attribute)
            names = given.split(",") if isinstance(given, str) else given
            object.__setattr__(self, attribute, tuple(names))
        if self.format is not None:
            format_name = output_name(self.format)
            if format_name is None:
                choices = ", ".join(OUTPUT_NAMES)
                raise DfiError(f"No format is called {self.format!r}. Choose: {choices}.")
            object.__setattr__(self, "format", format_name)
        if self.deflate is not None and not 0 <= self.deflate <= 9:
            raise DfiError(f"deflate must be from 0 to 9, not {self.deflate}.")
        if self.threads is not None and self.threads < 1:
            raise DfiError(f"threads must be 1 or more, not {self.threads}.")


@dataclass(frozen=True, kw_only=True)
class Result:
    """A result says what an operation wrote. ``--json`` prints the same.

    Attributes
    ----------
    output : Path
        The file that was written.
    kind : str
        What the file holds: "state" or "bias".
    times : tuple of str
        The valid times in ISO 8601. There are none if the inputs tell no time.
    filtered : tuple of str
        The names of the filtered fields.
    missing : mapping of str to int
        The number of missing values, for each field that has any.
    clipped : mapping of str to int
        The number of negative values that were set to zero, for each clipped field.
    settings : mapping
        The settings in force, under their namelist keys.
    nests : tuple of Result
        What was written for each nested domain, after a run of several domains.

    Examples
    --------
    >>> result = dfitool.filter_files("forward.nc", "out.nc", dfitool.configure("fort.4"))
    >>> print(result.times, result.filtered)
    """

    output: Path
    kind: str
    times: tuple[str, ...]
    filtered: tuple[str, ...]
    missing: Mapping[str, int] = field(default_factory=dict)
    clipped: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, Value | None] = field(default_factory=dict)
    nests: tuple["Result", ...] = ()
