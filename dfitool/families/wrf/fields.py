"""These are the fields that WRF's own DFI filters. Nothing in its files marks them but a name."""

import re
from collections.abc import Mapping

from dfitool.states.roles import Role, Use

# WRF works T out from THM, so the two must stay in step. In version 3 there is only T.
_DYNAMICS = re.compile(r"U|V|WW?|T|THM|MUB?|PH?B?|TKE|AL[TB]?")
_HYDROMETEORS = re.compile(
    r"Q(CLOUD|RAIN|ICE\d?|SNOW|GRAUP|HAIL|I[RB]|N[A-Z]+|V(GRAUPEL|HAIL))|RE_(CLOUD|ICE|SNOW)"
)


def roles_in_dfi(roles: Mapping[str, Role], keeps_hydrometeors: bool) -> dict[str, Role]:
    """Return a file's usual `roles`, with those of its fields replaced by WRF's.

    `keeps_hydrometeors` is the namelist's `dfi_savehydmeteors`.
    """
    return {
        name: _role_of(name, keeps_hydrometeors) if role.use in (Use.FIELD, Use.HELD) else role
        for name, role in roles.items()
    }


def _role_of(name: str, keeps_hydrometeors: bool) -> Role:
    is_hydrometeor = bool(_HYDROMETEORS.fullmatch(name))
    if is_hydrometeor and keeps_hydrometeors:
        reason = "is restored under dfi_savehydmeteors"
        return Role(Use.AT_START, reason, varies=True, on_request=True, is_clipped=True)
    is_water = is_hydrometeor or name == "QVAPOR"
    if is_water or _DYNAMICS.fullmatch(name):
        return Role(Use.FIELD, "is filtered by WRF", varies=True, is_clipped=is_water)
    return Role(Use.AT_START, "is not filtered by WRF", varies=True, on_request=True)
