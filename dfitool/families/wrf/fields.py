"""These are the fields that WRF's own DFI filters. Nothing in its files marks them but a name."""

import re
from collections.abc import Mapping

from dfitool.states.roles import Role, Use

BASE_STATE = ("MUB", "PHB", "PB")
#: When a nest opens, WRF blends its terrain with its parent's and changes these to fit.
ADJUSTED_TO_TERRAIN = ("MU", "PH", "P", "T", "THM", "QVAPOR")

# WRF works T out from THM, so the two must stay in step. In version 3 there is only T. A restart
# file has the prognostic fields at two time levels.
_DYNAMICS = re.compile(r"(U|V|W|T|THM|MU|PH|TKE)(_[12])?|WW|MUB|PB?|PH[BP0]|AL[TB]?")
#: WRF works these out anew from a wrfinput file, and leaves them out of its history.
_RECOMPUTED = ("AL", "ALB")

#: These are the Registry's arrays `moist` and `scalar` but for vapour, and the effective radii.
_HYDROMETEORS = re.compile(
    "|".join(
        [
            r"Q(CLOUD|RAIN|ICE[\dPCD]?|SNOW|GRAUP|HAIL)|CWM",  # masses
            r"QN[A-Z]+\d?|Q[DTCR]CN",  # numbers of particles and of their nuclei
            r"Q(V|Z)(RAIN|GRAUPEL|HAIL)|QZI|I3M",  # volumes and higher moments
            r"QRIMEF|QI[RB]2?|Q[VA]OLI\d?|F[IS]|V[ISG]|A[ISGH]",  # riming and shapes of ice
            r"FF\dI\d\d",  # spectral bins
            r"SC([RWISH]|HL|IONA)|CLNOX",  # electric charge, and the NOx from lightning
            r"(PEK|PEP|QKE|TKE|DISS|TPE)_ADV",  # turbulence that is advected as a scalar
            r"RE_(CLOUD|ICE|SNOW)|RE_\w+_GSFC|((ICE|TOT|QI[CPD])_)?EFF_RADIUS",
        ]
    )
)
_CHARGES = re.compile(r"SC([RWISH]|HL|IONA)")


def is_hydrometeor(name: str) -> bool:
    """Return whether WRF's DFI treats a field as it does cloud and precipitation."""
    return bool(_HYDROMETEORS.fullmatch(name))


def roles_in_dfi(roles: Mapping[str, Role], keeps_hydrometeors: bool) -> dict[str, Role]:
    """Return a file's usual `roles`, with those of its fields replaced by WRF's.

    `keeps_hydrometeors` is the namelist's `dfi_savehydmeteors`.
    """
    return {
        name: _role_of(name, keeps_hydrometeors) if role.use in (Use.FIELD, Use.HELD) else role
        for name, role in roles.items()
    }


def _role_of(name: str, keeps_hydrometeors: bool) -> Role:
    is_water = is_hydrometeor(name) or name == "QVAPOR"
    # WRF clips electric charge too, but that has both signs.
    is_clipped = is_water and not _CHARGES.fullmatch(name)
    if is_hydrometeor(name) and keeps_hydrometeors:
        reason = "is restored under dfi_savehydmeteors"
        return Role(Use.AT_START, reason, varies=True, on_request=True, is_clipped=is_clipped)
    if is_water or _DYNAMICS.fullmatch(name):
        return Role(
            Use.FIELD,
            "is filtered by WRF",
            varies=True,
            is_clipped=is_clipped,
            is_recomputed=name in _RECOMPUTED,
        )
    return Role(Use.AT_START, "is not filtered by WRF", varies=True, on_request=True)
