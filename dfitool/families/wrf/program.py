"""This module runs one leg of WRF, in a folder of its own that links to the user's files."""

import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from fractions import Fraction
from pathlib import Path

import numpy as np

from dfitool.errors import DfiError, printable
from dfitool.families.wrf import fields
from dfitool.families.wrf.boundaries import Boundaries
from dfitool.families.wrf.conventions import DATE_FORMAT
from dfitool.families.wrf.history_fields import emptied_once_read, removal_list
from dfitool.families.wrf.launching import EXECUTABLE, launcher_words, run_wrf
from dfitool.families.wrf.leg_namelist import (
    BOUNDARY_NAME,
    HISTORY_NAME,
    INPUT_NAME,
    REMOVAL_LIST_NAME,
    LegTiming,
    UserNamelist,
)
from dfitool.families.wrf.limits import check_drivable, exact_step
from dfitool.models.driven import DrivenModel, RunRequest, domain_file
from dfitool.models.protocol import Dependencies, Leg
from dfitool.schemes.catalogue import scheme_for

NAMELIST_NAME = "namelist.input"

#: A leg gets no link to these. WRF would write through it into the user's file, or the leg has a
#: file of its own by that name, or, as with tslist, the file would make WRF write more. Hidden
#: files and the logs of jobs are left out too, so that a new one does not outdate the kept legs.
_NOT_LINKED = re.compile(
    r"wrf(input|bdy|out|rst).*|namelist\.(input|output)|rsl\..*|fort\.\d+|tslist|core|met_em\..*"
    r"|\..*|.*\.(log|out|err|[oe]\d+)"
)


class WrfProgram(DrivenModel):
    """This runs WRF as the user's folder and namelist set it up, but for the length of a leg.

    `ratios` has the steps that each domain makes for one of the outermost's.
    """

    def __init__(self, request: RunRequest, namelist: UserNamelist, ratios: Sequence[int]) -> None:
        self._request = request
        self._namelist = namelist
        self._ratios = ratios
        self._folder = request.folder.absolute()
        self._launcher = launcher_words(request.launcher)
        executable = request.folder / EXECUTABLE
        if not (executable.is_file() and os.access(executable, os.X_OK)):
            raise DfiError(
                f"There is no program {printable(executable)}. --model wrf:FOLDER needs the "
                f"folder in which you run WRF, with {EXECUTABLE} and its tables."
            )
        check_drivable(namelist, request.settings, ratios)
        self._check_domains()
        self._known_fields = self._fields_in(request.initial_files[0])
        self._boundaries = self._open_boundaries()

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        """Run `leg` for all domains. The folder of a leg that fails stays, to be looked into."""
        place = start.parent / "run"
        place.mkdir()
        for path in self._linked_files():
            (place / path.name).symlink_to(path)
        for domain in self._domains():
            (place / _named(INPUT_NAME, domain)).symlink_to(domain_file(start, domain).absolute())
        offset = round(leg.start_offset)
        timing = self._timing(leg)
        (place / REMOVAL_LIST_NAME).write_text(
            removal_list(self._known_fields, self._request.fields)
        )
        times = [offset + step * timing.step for step in range(leg.steps + 1)]
        has_file_per_step = self._write_boundaries(place, times)
        text = self._namelist.for_leg(
            timing, physics=leg.physics, has_file_per_step=has_file_per_step
        )
        (place / NAMELIST_NAME).write_text(text)

        histories = [place / _named(HISTORY_NAME, domain) for domain in self._domains()]
        with emptied_once_read(place / REMOVAL_LIST_NAME, histories):
            run_wrf(self._launcher, place, log, self._request.timeout)

        for domain, history in enumerate(histories, start=1):
            if not history.exists():
                raise DfiError(f"WRF ended without writing the history of domain {domain}.")
            self._known_fields += self._fields_in(history)  # So later legs write less still.
            if domain > 1:
                self._undo_blending(domain_file(start, domain), history)
            history.rename(domain_file(output, domain))
        shutil.rmtree(place)

    def identity(self) -> str:
        """Return the namelist and the invocation. The folder's files are `dependencies`."""
        return f"{self.invocation()}\n{self._namelist}"

    def invocation(self) -> str:
        """Return the folder, the launcher, the domains and what the boundaries do."""
        files = [str(path.absolute()) for path in self.boundary_files]
        mode = self._request.boundary_mode
        return repr(("wrf", str(self._folder), self._launcher, list(self._ratios), files, mode))

    def dependencies(self, leg: Leg) -> Dependencies:
        """Return the folder's files that a leg can read, and the boundaries."""
        read = frozenset(path.absolute() for path in self._named_files())
        return Dependencies(read, within_reach=frozenset(self._linked_files()))

    def inputs(self) -> list[Path]:
        """Return the program, its namelist, the boundaries and the tables.

        A NetCDF file in the folder is not among them, since it may be an earlier output.
        """
        tables = [path for path in self._linked_files() if not _is_netcdf(path)]
        return [*self._named_files(), *tables]

    def _named_files(self) -> list[Path]:
        return [self._folder / EXECUTABLE, self._folder / NAMELIST_NAME, *self.boundary_files]

    def may_omit(self, name: str) -> bool:
        """Return whether a field is of the base state, or absent without microphysics."""
        return name in fields.BASE_STATE or fields.is_hydrometeor(name)

    def steps_between_outputs(self, leg: Leg, domain: int) -> int:
        """Return `leg.every` if so many steps of the domain make whole seconds, and else 1."""
        return self._timing(leg).steps_between_outputs(self._ratios[domain - 1])

    def _timing(self, leg: Leg) -> LegTiming:
        start = self._request.start + timedelta(seconds=round(leg.start_offset))
        return LegTiming(start, exact_step(leg.dt), leg.steps, self._ratios, leg.every)

    def _fields_in(self, path: Path) -> list[str]:
        """Return the variables that cover the grid. The others are too small to matter."""
        with self._request.editor.opened(path) as file:
            return [name for name, values in file.variables.items() if values.ndim > 2]

    def _domains(self) -> range:
        return range(1, len(self._ratios) + 1)

    def _check_domains(self) -> None:
        for domain, path in enumerate(self._request.initial_files, start=1):
            with self._request.editor.opened(path) as file:
                stated = getattr(file, "GRID_ID", domain)
            if stated != domain:
                raise DfiError(
                    f"{printable(path)} is of domain {stated}, where domain {domain} is needed. "
                    "A nest runs only with its parents: name them all, as in 'wrfinput_{domain}'."
                )

    def _linked_files(self) -> list[Path]:
        paths = sorted(self._folder.iterdir())
        return [path for path in paths if path.is_file() and not _NOT_LINKED.fullmatch(path.name)]

    def _open_boundaries(self) -> Boundaries | None:
        request = self._request
        if not self._namelist.value("bdy_control", "specified", False):
            if request.boundaries or request.boundary_mode:
                raise DfiError(
                    "The namelist's `specified` is off, so WRF reads no boundaries. Leave out "
                    "--boundaries, --guess-boundaries and --dfi-boundaries."
                )
            return None
        self.boundary_files = request.boundaries or self._boundaries_in_folder()
        is_constant = self._namelist.value("bdy_control", "constant_bc", False)
        if is_constant and request.boundary_mode not in (None, "fixed"):
            raise DfiError("constant_bc is on, so --dfi-boundaries can only be fixed.")
        mode = request.boundary_mode or ("fixed" if is_constant else "extrapolate")
        boundaries = Boundaries(self.boundary_files, request.start, mode, request.editor)
        boundaries.check_grid(request.initial_files[0])
        legs = scheme_for(request.settings).legs
        latest = max(round(leg.start_offset + max(0.0, leg.dt * leg.steps)) for leg in legs)
        boundaries.check_reach(Fraction(latest))
        return boundaries

    def _boundaries_in_folder(self) -> list[Path]:
        name = _named(self._namelist.value("time_control", "bdy_inname", BOUNDARY_NAME), 1)
        pattern = name.replace("<date>", "*")
        place = self._request.folder / pattern
        if not (files := sorted(place.parent.glob(place.name))):
            raise DfiError(
                f"There is no {printable(place)}, and WRF needs boundaries. Make them with "
                "real.exe, or name them with --boundaries."
            )
        return files

    def _write_boundaries(self, place: Path, times: Sequence[Fraction]) -> bool:
        """Write the boundaries for steps at `times`, and return whether each step has a file."""
        if self._boundaries is None:
            return False
        if times[1] > times[0]:
            self._boundaries.write_forward(place / BOUNDARY_NAME, times)
            return False
        by_time = self._boundaries.write_backward(place / BOUNDARY_NAME, times)
        if len(set(by_time.values())) == 1:
            by_time[times[0]].rename(place / BOUNDARY_NAME)
            return False
        has_no_colons = self._namelist.value("time_control", "nocolons", False)
        for time, file in by_time.items():
            date = (self._request.start + timedelta(seconds=time // 1)).strftime(DATE_FORMAT)
            spelt = date.replace(":", "_") if has_no_colons else date
            (place / f"{BOUNDARY_NAME}_{spelt}").symlink_to(file.name)
        return True

    def _undo_blending(self, start: Path, history: Path) -> None:
        """Take out of a nest's history what WRF added to its input when the nest opened.

        WRF blends a nest's terrain with its parent's, and adjusts the nest's state to that. It
        will do so again at the next start, so the state that we write must not have it yet.
        """
        editor = self._request.editor
        with editor.opened(start) as given, editor.opened(history, "a") as written:
            in_both = set(given.variables).intersection(written.variables)
            for name in sorted(in_both.intersection(fields.ADJUSTED_TO_TERRAIN)):
                added = written[name][0].astype(np.float64) - given[name][0]
                if added.any():
                    for record in range(len(written[name])):
                        written[name][record] = written[name][record] - added


def _is_netcdf(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))
    return False


def _named(pattern: str, domain: int) -> str:
    """Fill in a domain's number, as WRF does in the names of its files."""
    return pattern.replace("<domain>", f"{domain:02}")
