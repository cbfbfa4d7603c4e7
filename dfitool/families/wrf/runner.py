"""This is how ``--model wrf:FOLDER`` gets its settings and its model."""

import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from dfitool.config.configuration import Configuration, Lookup, Request, request_of
from dfitool.config.dialect import Dialect, Translation
from dfitool.config.keys import KEYS
from dfitool.config.namelist import read_namelist_file
from dfitool.errors import DfiError, printable
from dfitool.families.runner import Runner
from dfitool.families.wrf.boundaries import Boundaries
from dfitool.families.wrf.keys import WrfKeys
from dfitool.families.wrf.leg_namelist import UserNamelist
from dfitool.families.wrf.program import NAMELIST_NAME, WrfProgram
from dfitool.families.wrf.translation import nesting_ratio, translated
from dfitool.models.driven import NetcdfEditor, RunRequest

log = logging.getLogger(__name__)

#: Each of these keys of WRF's stands for those of dfitool's beside it.
_FILTER_KEYS = {"DFI_CUTOFF_SECONDS": ("TAUS", "TAUC"), "DFI_NFILTER": ("NTPDFI",)}


class WrfRunner(Runner):
    """WRF's namelist gives the model's set-up, and the scheme too if it has DFI on."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._groups = {key.group for key in dialect.keys.values()}

    def configuration_for(self, configuration: Configuration, folder: Path) -> Configuration:
        """Return settings with DFI on, from the folder's namelist if ``-n`` gave no whole one."""
        if not folder.is_dir():
            raise DfiError(f"--model wrf:FOLDER: there is no folder {printable(folder)}.")
        request = request_of(configuration)
        if request.domain not in (None, 1):
            raise DfiError(
                "A nest runs only with its parents, so leave out --domain, and name the files of "
                "all domains, as in 'wrfinput_{domain}'."
            )
        if any(name.startswith("PARENT_") for name in request.overrides):
            raise DfiError(
                "--set cannot change parent_id or parent_time_step_ratio for WRF itself. Give -n "
                "a copy of the namelist with the change."
            )
        if not any("DOMAINS" in file.groups for file in request.files):
            in_folder = read_namelist_file(folder / NAMELIST_NAME, {**KEYS, **self._dialect.keys})
            request = request._replace(files=(in_folder, *request.files))
        keys = WrfKeys(request.entries)
        if keys.get("RESTART", False):
            raise DfiError(
                f"{keys.origin('RESTART')}: a leg starts from a wrfinput file, and not from a "
                "restart. Turn restart off for DFI."
            )
        if keys.get("DFI_OPT", 0):
            return request.configured(self._dialect, translated(keys, 1, request.filter_name))
        return request.configured(self._dialect, _with_dfi_off_ignored(request))

    def step_ratios(self, configuration: Configuration) -> list[int]:
        """Return the ratio of each of the namelist's `max_dom` domains."""
        keys = WrfKeys(Lookup(configuration).entries)
        return [nesting_ratio(keys, domain) for domain in range(1, keys.get("MAX_DOM", 1) + 1)]

    def model(self, request: RunRequest) -> WrfProgram:
        """Return WRF as the user's namelists set it up, for as many domains as have a file."""
        configuration = request.settings.configuration or Configuration()
        files = [file for file in request_of(configuration).files if file.groups & self._groups]
        ratios = self.step_ratios(configuration)[: len(request.initial_files)]
        program = WrfProgram(request, UserNamelist(files), ratios)
        if WrfKeys(Lookup(configuration).entries).get("DFI_OPT", 0):
            log.info("Start the forecast with dfi_opt=0, or WRF will filter the result again.")
        return program

    def write_shifted_boundaries(
        self,
        files: Sequence[Path],
        target: Path,
        state: Path,
        start: datetime,
        editor: NetcdfEditor,
    ) -> None:
        """Write a `wrfbdy_d01` whose first record begins at `start`."""
        boundaries = Boundaries(files, start, "extrapolate", editor)
        boundaries.check_grid(state)
        boundaries.write_from_start(target)


def _with_dfi_off_ignored(request: Request) -> Translation:
    """Return dfitool's own keys and defaults, where the namelist has WRF's DFI off.

    What is left in its `&dfi_control` then says nothing, unless ``--set`` gave it.
    """
    idle = [name for name in _FILTER_KEYS if name not in request.overrides]
    given = {name: entry for name, entry in request.entries.items() if name not in idle}
    translation = translated(WrfKeys(given), 1, request.filter_name)
    from_wrf = {"LDFI", *(name for key in idle for name in _FILTER_KEYS[key])}.difference(given)
    has_settings = request.filter_name is not None or any(
        name in _FILTER_KEYS or (name in KEYS and KEYS[name].group == "NAMDFI") for name in given
    )
    is_turned_off = "LDFI" in given and not given["LDFI"].value
    if not (has_settings or is_turned_off):
        log.warning(
            "The namelist has DFI off, so dfitool's defaults are taken: NEDFI=7, and a "
            "Dolph-Chebyshev filter with TAUS=3h in a window as long. --set changes them."
        )
    entries = {name: entry for name, entry in translation.entries.items() if name not in from_wrf}
    return Translation(entries, translation.filter_name)
