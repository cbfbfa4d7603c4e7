"""MPAS is the Model for Prediction Across Scales, on an unstructured mesh.

Its physics and the names of its surface fields are WRF's, so that family's rules on categories and
buckets cover it too.
"""

from dfitool.families.family import Family
from dfitool.states.conventions import in_any_case
from dfitool.states.variables import Variable


class Mpas(Family):
    """MPAS gives the positions of cells, edges and vertices, in radians."""

    name = "MPAS"
    latitude_names = in_any_case(r"lat(cell|edge|vertex)")
    longitude_names = in_any_case(r"lon(cell|edge|vertex)")
    area_names = ("areaCell",)
    calendar_attributes = ("config_calendar_type",)

    def is_in_radians(self, variable: Variable) -> bool:
        """Return whether a variable is a position on the mesh that states no units."""
        name = variable.short_name
        is_position = self.latitude_names.fullmatch(name) or self.longitude_names.fullmatch(name)
        is_spelt_as_in_mpas = name.endswith(("Cell", "Edge", "Vertex"))
        return bool(is_position) and is_spelt_as_in_mpas and not variable.text("units")
