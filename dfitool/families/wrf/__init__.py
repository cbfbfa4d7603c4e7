"""WRF is the Weather Research and Forecasting model. The files beside this one have its details."""

from collections.abc import Mapping, Set
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING

from dfitool.config.configuration import Lookup
from dfitool.config.dialect import Translation
from dfitool.config.entries import Entry
from dfitool.errors import DfiError
from dfitool.families.family import Family
from dfitool.families.wrf import fields
from dfitool.families.wrf.conventions import WrfConventions
from dfitool.families.wrf.keys import KEYS, WrfKeys
from dfitool.families.wrf.translation import translated
from dfitool.states.roles import Role

if TYPE_CHECKING:
    from dfitool.families.runner import Runner


class Wrf(WrfConventions, Family):
    """WRF has a DFI of its own, which its namelist sets up by the dates on which legs stop."""

    name = "WRF"
    keys = KEYS
    switch_key = "DFI_OPT"
    has_domains = True
    needs_start_file = True
    switching_advice = (
        "To turn it on, set dfi_opt and its stop dates in &dfi_control, with restart off. To "
        "filter a plain forecast, add --set LDFI=true --set NEDFI=6."
    )
    boundary_advice = (
        "Its boundaries must be shifted too, because WRF counts their time from its own start. "
        "`filter` and `run` write them with --boundaries wrfbdy_d01 --shifted-boundaries FILE."
    )

    def runner(self) -> "Runner":
        """Return what runs wrf.exe for each leg."""
        from dfitool.families.wrf.runner import WrfRunner

        return WrfRunner(self)

    def claims_namelist(self, groups: Set[str]) -> bool:
        """Return whether a namelist has WRF's group for DFI, or its two main groups."""
        return "DFI_CONTROL" in groups or {"TIME_CONTROL", "DOMAINS"} <= groups

    def translate(
        self, entries: Mapping[str, Entry], domain: int, filter_name: str | None
    ) -> Translation:
        """Add the scheme, the filter, the step and the window that WRF's keys stand for."""
        return translated(WrfKeys(entries), domain, filter_name)

    def roles_in_dfi(self, roles: Mapping[str, Role], keys: Lookup) -> Mapping[str, Role]:
        """Return roles under which only the dynamics and the water are filtered."""
        return fields.roles_in_dfi(roles, _keeps_hydrometeors(keys))

    def start_date(self, keys: Lookup) -> datetime | None:
        """Return the date in the keys `start_*`, unless it is absent or no date."""
        with suppress(DfiError):
            return WrfKeys(keys.entries).date("START")
        return None

    def left_undone(self, keys: Lookup) -> str:
        """Return what WRF does after filtering, which depends on `dfi_savehydmeteors`."""
        if _keeps_hydrometeors(keys):
            return "saturate cloudy points again, nor rebalance their columns"
        return "keep the larger of the first and last snow and canopy water"


def _keeps_hydrometeors(keys: Lookup) -> bool:
    """Return whether `dfi_savehydmeteors` is on. Before version 3.5 it was called `dfi_radar`."""
    wrf_keys = WrfKeys(keys.entries)
    return bool(wrf_keys.get("DFI_SAVEHYDMETEORS", wrf_keys.get("DFI_RADAR", 0)))
