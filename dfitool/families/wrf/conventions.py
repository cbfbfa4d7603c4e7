"""These rules say what the variables of WRF's files mean, with or without its namelist."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.states.conventions import Conventions, Run, in_any_case, partners
from dfitool.states.variables import Variable, find

DATE_FORMAT = "%Y-%m-%d_%H:%M:%S"

_GRID_NAMES = re.compile(
    r"XL(AT|ONG)(_\w)?|CLAT|MAPFAC_\w+|MF_VX_INV|M(AX|IN)_MS[TF]F?\w*|ZN[UW]|R?DNW?|FN[MP]"
    r"|C[1-4][HF]|CF[123N]|CFN1|D?ZS|P_TOP|RD[XY]|[FE]|(SIN|COS)ALPHA|AREA2D|DX2D|ZETATOP|RESM"
)
#: These names mean a category in any file, since other models have taken over WRF's physics.
_SHARED_CATEGORIES = in_any_case(
    r"lu_index|xland|la(nd|ke)mask|isltyp|ivgtyp|sc[tb]_dom|(soil|veg|slope)cat"
)
_CATEGORIES = re.compile(r"SEAICE|XICEM?|SNOWC|LANDSEA|NEST_POS|UTYPE_URB\w*|\w+_(MASK|FLAG)")
_CATEGORY_WORDS = in_any_case(r"(?!.*fraction).*\b(category|flag|mask)\b.*")
#: WRF empties these totals into a counter. The key is the global attribute with the bucket's size.
_BUCKETS = {
    "BUCKET_MM": in_any_case(r"(i_)?rainn?c"),
    "BUCKET_J": in_any_case(r"(i_)?ac[sl]w(up|dn)[tb]c?"),
}
#: WRF sets these totals back to zero every `prec_acc_dt`.
_EMPTIED_TOTALS = re.compile(r"(PREC|SNOW|GRAUPEL)_ACC_N?C")
_LATITUDE_LONGITUDE_PROJECTION = 6


class WrfConventions(Conventions):
    """No attribute of WRF's marks its grid or its categories, so these go by their names."""

    latitude_names = in_any_case("xlat")
    longitude_names = in_any_case("xlong")
    map_factor_names = (
        *((f"MAPFAC_{points}X", f"MAPFAC_{points}Y") for points in "MUV"),
        *((f"MAPFAC_{points}", f"MAPFAC_{points}") for points in "MUV"),
    )
    x_dimensions = in_any_case(r"west_east\w*")
    y_dimensions = in_any_case(r"south_north\w*")
    level_dimensions = in_any_case(r"bottom_top\w*")
    domain_attributes = re.compile(
        r"D[XY]|MAP_PROJ|GRID_ID|[IJ]_PARENT_START|CEN_L(AT|ON)|TRUELAT[12]|STAND_LON"
        r"|\w+-\w+_PATCH_(START|END)_UNSTAG"
        r"|USE_THETA_M|HYBRID_OPT"  # These change what the fields and the levels mean.
    )
    start_attributes = ("SIMULATION_START_DATE", "START_DATE")  # WRF counts its time from these.
    needed_together = (
        partners("T(?:_[12])?", "THM(?:_[12])?"),
        partners("MU(?:_[12])?", "PH(?:_[12])?"),
        partners("T(?:HM)?(?:_[12])?", "MU(?:_[12])?"),
        # A restart file has the prognostic fields at two time levels.
        partners("(U|V|W|T|THM|MU|PH|TKE)_1", "(U|V|W|T|THM|MU|PH|TKE)_2"),
    )

    def describes_grid(self, variable: Variable) -> bool:
        """Return whether a variable is a map factor, a table of levels or the like."""
        return _is_wrf_variable(variable) and bool(_GRID_NAMES.fullmatch(variable.short_name))

    def why_not_averaged(
        self, variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> str | None:
        """Return a reason for categories, and for totals that are emptied from time to time."""
        if _is_category(variable, attributes):
            return "is a category or a mask"
        is_emptied = bool(_EMPTIED_TOTALS.fullmatch(variable.short_name))
        if is_emptied or _is_in_a_bucket(variable, variables, attributes):
            return "is an accumulation that is emptied like a bucket"
        return None

    def can_tell_if_category(self, variable: Variable) -> bool:
        """Return whether WRF wrote a variable. Its cloud fraction may well be just 0 or 1."""
        return _is_wrf_variable(variable)

    def trusted_time(self, attributes: Mapping[str, Any]) -> str | None:
        """Return Times, because a nest's XTIME goes stale between the legs of WRF's own DFI."""
        return "Times" if "WRF" in str(attributes.get("TITLE")) else None

    def runs_of_records(
        self,
        attributes: Mapping[str, Any],
        instants: Floats,
        calendar: str,
        read: Callable[[str], Array | None],
    ) -> list[Run] | None:
        """Return the leg or the forecast that each record of a history file belongs to."""
        from dfitool.families.wrf.history import runs_of_records

        return runs_of_records(attributes, instants, calendar, read)

    def redated_attributes(self, attributes: Mapping[str, Any], date: str) -> dict[str, Any]:
        """Return the dates, the hour and the day of the year that a wrfinput states."""
        try:
            start = datetime.fromisoformat(date)
        except ValueError:
            return {}
        text = start.strftime(DATE_FORMAT)
        if attributes.get("FLAG_RESTART"):  # Its clock goes on from the simulation's start.
            return {"START_DATE": text}
        redated = {
            **dict.fromkeys(self.start_attributes, text),
            "GMT": np.float32(start.hour + start.minute / 60 + start.second / 3600),
            "JULYR": np.int32(start.year),
            "JULDAY": np.int32(start.timetuple().tm_yday),
        }
        return {name: value for name, value in redated.items() if name in attributes}

    def grid_spacing(self, attributes: Mapping[str, Any]) -> tuple[float, float] | None:
        """Return DY and DX, unless the grid is one of latitudes and longitudes."""
        dy, dx = attributes.get("DY"), attributes.get("DX")
        if not (isinstance(dy, np.number) and isinstance(dx, np.number)):
            return None
        is_in_metres = attributes.get("MAP_PROJ") != _LATITUDE_LONGITUDE_PROJECTION
        return (float(dy), float(dx)) if is_in_metres and np.minimum(dy, dx) > 0 else None


def _is_wrf_variable(variable: Variable) -> bool:
    return "MemoryOrder" in variable.attributes


def _is_category(variable: Variable, attributes: Mapping[str, Any]) -> bool:
    if _SHARED_CATEGORIES.fullmatch(variable.short_name):
        return True
    if not (_is_wrf_variable(variable) or "WRF" in str(attributes.get("TITLE"))):
        return False
    has_no_units = variable.text("units").lower() in ("", "-", "flag", "category", "none")
    is_described_so = has_no_units and _CATEGORY_WORDS.fullmatch(variable.text("description"))
    return bool(_CATEGORIES.fullmatch(variable.short_name) or is_described_so)


def _is_in_a_bucket(
    variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> bool:
    """Return whether a total is emptied into a counter.

    The bucket's size decides, since WRF may write the counters even with buckets off. Where a file
    states no size, as those of MPAS do not, a counter beside the total is the sign.
    """
    name = variable.short_name
    for size_attribute, totals in _BUCKETS.items():
        if totals.fullmatch(name):
            size = np.ravel(attributes.get(size_attribute, ""))
            if size.dtype.kind in "fiu":
                return bool(np.any(size > 0))
            return any(find(variables, prefix + name, variable) for prefix in ("I_", "i_"))
    return False
