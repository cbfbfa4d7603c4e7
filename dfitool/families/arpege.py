"""ARPEGE, ALADIN and AROME share their code, their FA files and their DFI (Yessad 2018).

Their namelist needs no translation, because its keys are dfitool's own.
"""

import re

from dfitool.families.family import Family
from dfitool.states.conventions import WindNames, partners
from dfitool.states.roles import Role, Use
from dfitool.states.variables import FA_KIND, Variable

_UPPER_AIR = re.compile(r"S\d{3}.+")
#: The model always holds these spectrally, although under LWRSPECA_GP it writes them on the grid.
_DYNAMICS = re.compile(
    r"SURFPRESSION|S\d{3}(WIND\.[UV]\.PHYS|FONC\.COURANT|POT\.VITESSE|TEMPERATURE"
    r"|PRESS\.DEPART|VERTIC\.DIVER)"
)


class Arpege(Family):
    """These models filter the prognostic fields that they hold spectrally, and nothing else."""

    name = "ARPEGE"
    needed_together = (
        partners(r"S\d{3}WIND\.U\.PHYS", r"S\d{3}WIND\.V\.PHYS"),
        partners(r"S\d{3}FONC\.COURANT", r"S\d{3}POT\.VITESSE"),
        partners(r"S\d{3}TEMPERATURE", "SURFPRESSION"),
        partners(r"S\d{3}PRESS\.DEPART", r"S\d{3}VERTIC\.DIVER"),
    )

    def role_of_field(self, variable: Variable) -> Role | None:
        """Return the role of a field of FA, by its name and by whether it is spectral."""
        if not (kind := variable.text(FA_KIND)):
            return None
        is_upper_air = bool(_UPPER_AIR.fullmatch(variable.name))
        if kind == "spectral" and (is_upper_air or variable.name == "SURFPRESSION"):
            return Role(Use.FIELD, "is a spectral prognostic field", varies=True)
        if _DYNAMICS.fullmatch(variable.name):
            return Role(Use.FIELD, "is a prognostic field, written on the grid", varies=True)
        if is_upper_air:
            reason = "is an upper-air field on the grid, taken at the centre"
            return Role(Use.AT_CENTRE, reason, varies=True, on_request=True)
        is_orography = variable.name == "SPECSURFGEOPOTEN"
        reason = "is the orography" if is_orography else "is a surface field or a diagnostic"
        return Role(Use.AT_START, reason, varies=True, on_request=True)

    def spectral_winds(self, levels: int) -> WindNames:
        """Return the names under which a limited area's FA files hold the winds."""
        numbers = range(1, levels + 1)
        return WindNames(
            eastward=[f"S{level:03}WIND.U.PHYS" for level in numbers],
            northward=[f"S{level:03}WIND.V.PHYS" for level in numbers],
            log_surface_pressure="SURFPRESSION",
        )
