"""`dfitool blend` puts the large scales of a host's analysis A into the guess G.

The result is G + T(F(T A) − F(T G)).
T removes the wavelengths below a cut-off, and F is the namelist's scheme.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array
from dfitool.config.configuration import Lookup
from dfitool.config.filter_names import DOLPH, QUICK_START
from dfitool.config.keys import BACKWARD_THEN_FORWARD
from dfitool.config.settings import Settings, as_options, completed_changes, resolve
from dfitool.engine.expressions import Expression, Padded, Stored, Truncated
from dfitool.errors import DfiError, listing, raise_if_any
from dfitool.files.paths import PathLike
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs.domain import Domain
from dfitool.operations.steps.legs.driver import Driver
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.operations.steps.options import Result
from dfitool.operations.steps.output_plan import request_for
from dfitool.operations.steps.selection import select_fields, selective_fields
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.layouts import Scaled, SpectralField, spectral_field
from dfitool.states.likeness import check_alike, check_alike_but_for_truncation
from dfitool.states.output import OutputTime
from dfitool.states.quantities import is_mean_wind, is_orography
from dfitool.states.series import State

log = logging.getLogger(__name__)

#: A wave of exactly the cut-off's length is kept, however its wavenumber was rounded.
_ROUNDING_MARGIN = 1e-9


def blend(
    inputs: Inputs,
    host: PathLike,
    guess: PathLike,
    output: PathLike,
    wavelength: float,
    choice: ModelChoice,
    at: str | None,
) -> Result:
    """Filter the states in `host` and `guess` with the chosen model, and write their blend.

    Waves of `wavelength` metres or longer come from the host. `at` picks the guess's time, if its
    file holds several.
    """
    raise_if_any(choice.problems(has_guess=True))
    guess_state = inputs.starting_state(guess, at)
    host_state = inputs.side_input(host, "HOST").at(guess_state, guess_state.instant)
    fields = select_fields([guess_state.header], inputs.options, [host_state.header])
    blended, layouts = _blended_fields(guess_state, fields)
    masks = _long_wave_masks(layouts, wavelength)
    keys = Lookup(inputs.configuration)
    is_filtered = keys.get("LDFI", True)
    keys.check()
    check_alike(guess_state, [host_state], fields if is_filtered else blended)
    if not is_filtered:
        log.info("LDFI is off, so no model runs, and the blend is not filtered.")
        excess = Truncated(Stored(guess_state) - Stored(host_state), masks)
        result = _write(inputs, output, guess_state, blended, excess)
        return replace(result, settings={"LDFI": False})

    settings = resolve(inputs.configuration)
    scheme = scheme_for(settings)
    if scheme.is_valid_later:
        fix = as_options(completed_changes(settings, {"NEDFI": BACKWARD_THEN_FORWARD}))
        if settings.filter_name == QUICK_START:
            fix = f"--filter {DOLPH} --set NEDFI=7"
        raise DfiError(f"NEDFI=6 is valid later than the guess. Blend with another: {fix}")
    warn_if_weak(settings, weights_for(settings, scheme.stage().sampling))
    selective = selective_fields(guess_state, fields, settings, inputs.options)
    domain = Domain(host_state, settings, fields, selective)
    driver = Driver(inputs, choice, [domain], [guess_state], masks)
    with driver.outcomes([output], "host") as (of_host, of_guess):
        assert of_guess is not None
        excess = Truncated(of_guess[0].filtered - of_host[0].filtered, masks)
        return _write(inputs, output, guess_state, blended, excess, settings, selective)


def blend_filtered(
    inputs: Inputs,
    filtered_host: PathLike,
    filtered_guess: PathLike,
    guess: PathLike,
    output: PathLike,
    wavelength: float | None,
    at: str | None,
) -> Result:
    """Write the blend of `guess` with F(T A) and F(T G), which are stored already.

    Those two may have a lower truncation than the guess. `wavelength` is the cut-off of T in
    metres, and without it T is their truncation. `at` picks the guess's time.
    """
    guess_state = inputs.starting_state(guess, at)
    instant = guess_state.instant
    of_host = inputs.side_input(filtered_host, "--filtered-host").at(guess_state, instant)
    of_guess = inputs.side_input(filtered_guess, "--filtered-guess").at(guess_state, instant)
    fields = select_fields([guess_state.header], inputs.options, [of_host.header])
    blended, layouts = _blended_fields(guess_state, fields)
    axes = {name: layout.axes[0] for name, layout in layouts.items()}  # of the coefficients
    check_alike_but_for_truncation(guess_state, of_host, axes)
    blended = [name for name in blended if name in of_host.header.variables]
    check_alike(of_host, [of_guess], blended)
    indices = {name: _coarse_indices(layout, of_host, name) for name, layout in layouts.items()}
    has_every_wave = all((index >= 0).all() for index in indices.values())
    if wavelength is None and has_every_wave:
        raise DfiError("The filtered states have the guess's own truncation, so give --wavelength.")
    masks = _long_wave_masks(layouts, wavelength) if wavelength else {}
    places = {name: (axes[name], indices[name]) for name in layouts}
    excess = Truncated(Padded(of_guess, places) - Padded(of_host, places), masks)
    return _write(inputs, output, guess_state, blended, excess)


def _blended_fields(
    guess: State, fields: Sequence[str]
) -> tuple[list[str], dict[str, SpectralField]]:
    """Return those of `fields` that are blended, and the layouts of the spectral ones among them.

    All spectral fields are blended but for the orography, and so is the mean wind.
    """
    variables = guess.header.variables
    candidates = [name for name in fields if not is_orography(variables[name])]
    layouts = {name: layout for name in candidates if (layout := spectral_field(guess, name))}
    if not layouts:
        raise DfiError(f"Blending needs spectral fields, and none of {listing(fields)} is one.")
    blended = [name for name in candidates if name in layouts or is_mean_wind(variables[name])]
    return blended, layouts


def _long_wave_masks(layouts: Mapping[str, SpectralField], wavelength: float) -> dict[str, Array]:
    """Return for each field a mask that is true for waves of `wavelength` metres or longer."""
    largest = 2 * math.pi / wavelength * (1 + _ROUNDING_MARGIN)
    masks = {name: layout.wavenumbers() <= largest for name, layout in layouts.items()}
    if all(np.count_nonzero(mask) <= 1 for mask in masks.values()):
        log.warning(
            "No wave is as long as %g km, so only the means are blended.", wavelength / 1000
        )
    return masks


def _coarse_indices(fine: SpectralField, state: State, name: str) -> Array:
    """Return where the field `name` of a coarser `state` has each coefficient of `fine`, or −1."""
    coarse = spectral_field(state, name)
    if coarse is None or type(coarse.basis) is not type(fine.basis):
        raise DfiError(
            f"{state.header.name}: {name} is not spectral in the way that the guess's is."
        )
    # Each has a column for each coefficient, with the wavenumbers and the part that identify it.
    fine_waves, coarse_waves = fine.basis.indices(), coarse.basis.indices()
    coarse_count = coarse_waves.shape[1]
    index_by_wave = np.full(np.maximum(fine_waves.max(axis=1), coarse_waves.max(axis=1)) + 1, -1)
    index_by_wave[*coarse_waves] = np.arange(coarse_count)
    indices = np.asarray(index_by_wave[*fine_waves])
    if np.count_nonzero(indices >= 0) < coarse_count:
        raise DfiError(f"{state.header.name}: {name} has a higher truncation than the guess's.")
    return indices


def _write(
    inputs: Inputs,
    output: PathLike,
    guess: State,
    names: Sequence[str],
    excess: Expression,
    settings: Settings | None = None,
    selective: Mapping[str, Scaled] | None = None,
) -> Result:
    """Write `guess` less `excess` for the fields in `names`, and copy the rest of the guess.

    Where the excess is zero, the guess comes back bit for bit.
    """
    inputs.check_targets(output)
    request = request_for(
        output, [OutputTime(guess)], names, inputs.options, keeps_small_scales=True
    )
    formula = {request: [Stored(guess) - excess]}
    return write_sums(formula, settings, inputs.options, selective=selective)
