"""A leg that dfitool 0.1.0 kept may serve today, although that release filtered other fields."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from dfitool.compat.unfiltered_fields import OLD_FIELDS_ATTRIBUTE
from dfitool.errors import DfiError
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.models.workdir.recipe import Recipe
from dfitool.states.repeats import are_equal
from dfitool.states.series import State


def fields_in_key(
    workdir: Workdir,
    recipe: Recipe,
    sources: Sequence[State],
    read_input: Callable[[Attempt], State],
) -> Sequence[str]:
    """Return the filtered fields with which a kept leg's key is to be checked.

    Those are the recipe's, unless 0.1.0 kept the leg and its choice of fields gave the same input
    as today's does. That is so if each field on which the two differ is constant over `sources`,
    the states from which the input is summed. `read_input` opens the input of an attempt.
    """
    leg_name = recipe.leg.name
    with suppress(OSError, ValueError, LookupError, TypeError, DfiError):
        manifest = workdir.manifest(leg_name)
        if manifest and "parts" not in manifest:
            old_input = read_input(workdir.attempt(leg_name, manifest["attempt"]))
            old_fields = str(old_input.header.attributes[OLD_FIELDS_ATTRIBUTE]).split(",")
            if are_equal(sources, set(old_fields).symmetric_difference(recipe.fields)):
                return old_fields
    return recipe.fields
