"""`dfitool blend`: G + T(F(T A) − F(T G)), the host's large scales in the guess.

T removes the wavelengths below a cut-off, and F is the namelist's scheme.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array
from dfitool.config.configuration import Lookup
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Expression, Padded, Stored, Truncated
from dfitool.errors import DfiError, listing, raise_if_any
from dfitool.files.paths import PathLike
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.operations.steps.driver import Driver, ModelChoice
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.options import Result
from dfitool.operations.steps.selection import select_fields, selective_fields
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.layouts import Scaled, SpectralField, spectral_field
from dfitool.states.likeness import check_alike, check_alike_but_for_truncation
from dfitool.states.output import OutputTime
from dfitool.states.quantities import is_mean_wind, is_orography
from dfitool.states.series import State

log = logging.getLogger(__name__)


def blend(
    inputs: Inputs,
    host: PathLike,
    guess: PathLike,
    output: PathLike,
    wavelength: float,
    choice: ModelChoice,
    at: str | None,
) -> Result:
    """`wavelength` is in metres."""
    raise_if_any(choice.problems(has_guess=True))
    g = inputs.starting_state(guess, at)
    a = inputs.side_input(host, "HOST").at(g, g.instant)
    fields = select_fields([g.header], inputs.options, [a.header])
    layouts = _blended(g, fields)
    masks = _masks(layouts, wavelength)
    keys = Lookup(inputs.configuration)
    is_filtered = keys.get("LDFI", True)
    keys.check()
    check_alike(g, [a], fields if is_filtered else list(layouts))
    if not is_filtered:
        log.info("LDFI is off, so no model runs, and the blend is not filtered.")
        result = _write(inputs, output, g, list(layouts), Truncated(Stored(g) - Stored(a), masks))
        return replace(result, settings={"LDFI": False})

    settings = resolve(inputs.configuration)
    if scheme_for(settings).is_valid_later:
        raise DfiError(
            "NEDFI=6 is valid later than the guess. Blend with another, such as NEDFI=7."
        )
    warn_if_weak(settings, weights_for(settings, scheme_for(settings).stage().sampling))
    selective = selective_fields(g, fields, settings, inputs.options)
    driver = Driver(inputs, settings, fields, selective, choice, masks)
    with driver.outcomes(a, g, output, "host") as (of_host, of_guess):
        excess = Truncated(of_guess.filtered - of_host.filtered, masks)
        return _write(inputs, output, g, list(layouts), excess, settings, selective)


def blend_filtered(
    inputs: Inputs,
    filtered_host: PathLike,
    filtered_guess: PathLike,
    guess: PathLike,
    output: PathLike,
    wavelength: float | None,
    at: str | None,
) -> Result:
    """From F(T A) and F(T G). Without a `wavelength`, T is their own truncation."""
    g = inputs.starting_state(guess, at)
    f_a, f_g = (
        inputs.side_input(file, flag).at(g, g.instant)
        for file, flag in ((filtered_host, "--filtered-host"), (filtered_guess, "--filtered-guess"))
    )
    layouts = _blended(g, select_fields([g.header], inputs.options, [f_a.header]))
    spectral = {name: layout for name, layout in layouts.items() if layout}
    check_alike_but_for_truncation(g, f_a, {n: own.axes[0] for n, own in spectral.items()})
    names = [name for name in layouts if name in f_a.header.variables]
    check_alike(f_a, [f_g], names)
    places = {name: (own.axes[0], _places(own, f_a, name)) for name, own in spectral.items()}
    if wavelength is None and all((own >= 0).all() for _, own in places.values()):
        raise DfiError("The filtered states have the guess's own truncation, so give --wavelength.")
    masks = _masks(layouts, wavelength) if wavelength else {}
    return _write(
        inputs, output, g, names, Truncated(Padded(f_g, places) - Padded(f_a, places), masks)
    )


def _blended(guess: State, fields: Sequence[str]) -> dict[str, SpectralField | None]:
    """The spectral fields but for the orography, and the mean wind, which has no layout."""
    variables = [guess.header.variables[name] for name in fields]
    layouts = {v.name: spectral_field(guess, v.name) for v in variables if not is_orography(v)}
    if not any(layouts.values()):
        raise DfiError(f"Blending needs spectral fields, and none of {listing(fields)} is one.")
    return {n: own for n, own in layouts.items() if own or is_mean_wind(guess.header.variables[n])}


def _masks(layouts: Mapping[str, SpectralField | None], wavelength: float) -> dict[str, Array]:
    largest = 2 * math.pi / wavelength * (1 + 1e-9)
    masks = {name: own.wavenumbers() <= largest for name, own in layouts.items() if own}
    if all(np.count_nonzero(mask) <= 1 for mask in masks.values()):
        log.warning(
            "No wave is as long as %g km, so only the means are blended.", wavelength / 1000
        )
    return masks


def _places(fine: SpectralField, state: State, name: str) -> Array:
    """Where a coarser state has each coefficient; −1 if it lacks it."""
    coarse = spectral_field(state, name)
    if coarse is None or type(coarse.basis) is not type(fine.basis):
        raise DfiError(
            f"{state.header.name}: {name} is not spectral in the way that the guess's is."
        )
    ours, theirs = fine.basis.indices(), coarse.basis.indices()
    table = np.full(np.max([ours.max(axis=1), theirs.max(axis=1)], axis=0) + 1, -1)
    table[*theirs] = np.arange(theirs.shape[1])
    if np.count_nonzero(table[*ours] >= 0) < theirs.shape[1]:
        raise DfiError(f"{state.header.name}: {name} has a higher truncation than the guess's.")
    return np.asarray(table[*ours])


def _write(
    inputs: Inputs,
    output: PathLike,
    guess: State,
    names: Sequence[str],
    excess: Expression,
    settings: Settings | None = None,
    selective: Mapping[str, Scaled] | None = None,
) -> Result:
    """Where the `excess` is zero, the guess comes back bit for bit."""
    inputs.check_targets(output)
    described = output_for(
        output, [OutputTime(guess)], names, inputs.options, keeps_small_scales=True
    )
    formula = {described: [Stored(guess) - excess]}
    return write_sums(formula, settings, inputs.options, selective=selective)
