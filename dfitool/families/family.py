"""A family is a modelling system, as the answers to the questions that the general code asks.

`Dialect` has the questions on its namelist, and `Conventions` those on its files. The ones here
need both: they are asked only of the family whose namelist the user gave.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING

from dfitool.config.configuration import Lookup
from dfitool.config.dialect import Dialect
from dfitool.states.conventions import Conventions
from dfitool.states.roles import Role

if TYPE_CHECKING:
    from dfitool.families.runner import Runner


class Family(Dialect, Conventions):
    """A family overrides the answers that apply to its system, and inherits the others.

    Each method's `keys` are those of the user's namelist.
    """

    #: The model starts only from a file shaped like its initial state. The output is then a copy
    #: of that file, with the filtered fields replaced.
    needs_start_file = False
    #: This tells how to turn the model's DFI on, where its namelist has that off.
    switching_advice = ""
    #: This tells what to do about the boundaries, when a start file gets a later date.
    boundary_advice = ""

    def runner(self) -> "Runner | None":
        """Return what runs the model for ``--model NAME:FOLDER``, if the family can do that."""
        return None

    def roles_in_dfi(self, roles: Mapping[str, Role], keys: Lookup) -> Mapping[str, Role]:
        """Return a file's usual `roles`, changed so that what the model filters is filtered."""
        return roles

    def start_date(self, keys: Lookup) -> datetime | None:
        """Return the date at which the namelist starts the model, if it gives one."""
        return None

    def left_undone(self, keys: Lookup) -> str | None:
        """Return what the model's own DFI does besides filtering, and dfitool does not.

        The words complete the sentence "dfitool does not ...".
        """
        return None
