"""Roles under WRF's namelist. Nothing in its files marks what it filters, so these are by name."""

import re
from collections.abc import Mapping

from dfitool.states.roles import Role, Use

# WRF works T out from THM, so the two must stay in step. In version 3 there is only T.
_DYNAMICS = re.compile(r"U|V|WW?|T|THM|MUB?|PH?B?|TKE|AL[TB]?")
_WATER = re.compile(
    r"Q(CLOUD|RAIN|ICE\d?|SNOW|GRAUP|HAIL|I[RB]|N[A-Z]+|V(GRAUPEL|HAIL))|RE_(CLOUD|ICE|SNOW)"
)


def wrf_roles(roles: Mapping[str, Role], keeps_hydrometeors: bool) -> dict[str, Role]:
    def as_in_wrf(name: str, role: Role) -> Role:
        is_water = name == "QVAPOR" or bool(_WATER.fullmatch(name))
        if is_water and keeps_hydrometeors and name != "QVAPOR":
            return Role(
                Use.AT_START, "is restored under dfi_savehydmeteors", True, True, is_clipped=True
            )
        if is_water or _DYNAMICS.fullmatch(name):
            return Role(Use.FIELD, "is filtered by WRF", True, is_clipped=is_water)
        return Role(Use.AT_START, "is not filtered by WRF", True, on_request=True)

    return {n: as_in_wrf(n, r) if r.use in (Use.FIELD, Use.HELD) else r for n, r in roles.items()}


def not_done(keeps_hydrometeors: bool) -> str:
    """What WRF does besides."""
    if keeps_hydrometeors:
        return "saturate cloudy points again, nor rebalance their columns"
    return "keep the larger of the first and last snow and canopy water"
