"""These are the cases that `dfitool example` writes, and the tools that build their states."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.models.lam import physics
from dfitool.models.lam.coupling import extended
from dfitool.models.lam.domain import Domain, Z
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.models.protocol import Fields, Leg
from dfitool.spectral.bifourier import BiFourier, elliptic_truncation

MEAN_GEOPOTENTIAL = 90_000.0  # gravity waves at 300 m/s, like the atmosphere's external mode
_CORIOLIS = 1e-4
_POINTS = 96  # along each side


@dataclass(frozen=True)
class Case:
    """A case holds all that an experiment needs: a domain, two states and a namelist's text.

    `boundaries` maps seconds after the start to boundary states. It is empty in a periodic case.
    """

    domain: Domain
    guess: Fields
    analysis: Fields
    namelist: str
    boundaries: dict[float, Fields] = field(default_factory=dict)


def square_domain(points: int, spacing: float, wind: float = 0.0, extension: int = 0) -> Domain:
    """Return a flat, square domain with a linear truncation.

    Each side has `points` points, `spacing` metres apart, of which the last `extension` are the
    extension zone. `wind` is the westerly geostrophic wind, in m/s.
    """
    m, n = elliptic_truncation(points // 2 - 1, points // 2 - 1)
    basis = BiFourier(m, n, (points, points), (points * spacing, points * spacing), extension)
    return Domain(basis, _CORIOLIS, (wind, 0.0), np.zeros((len(m), 4)))


def bump(domain: Domain, x: float, y: float, radius: float) -> Floats:
    """Return a Gaussian of height 1 on the domain's grid.

    Its centre (`x`, `y`) is in fractions of the domain, and its `radius` is in metres.
    """

    def distances(size: int, centre: float, length: float) -> Floats:
        """Return the signed metres from the centre, the shorter way round the periodic axis."""
        return np.asarray(((np.arange(size) / size - centre + 0.5) % 1 - 0.5) * length)

    rows, columns = domain.shape
    length_y, length_x = domain.basis.domain_lengths()
    along_y = distances(rows, y, length_y)
    along_x = distances(columns, x, length_x)
    return np.asarray(np.exp(-np.add.outer(along_y**2, along_x**2) / (2 * radius**2)))


def balanced(domain: Domain, stream_function: Floats) -> Array:
    """Return (u, v, z) in Fourier space for a stream function ψ that is given on the grid.

    z follows from the nonlinear balance ∇²z = f∇²ψ + 2(ψxx·ψyy − ψxy²). The mean wind is the
    domain's geostrophic wind.
    """
    stream = domain.to_fourier(stream_function)
    d_dx, d_dy = domain.d_dx, domain.d_dy
    xx, yy, xy = domain.to_grid(
        np.stack([d_dx**2 * stream, d_dy**2 * stream, d_dx * d_dy * stream])
    )
    z = domain.coriolis * stream + domain.inverse_laplacian * domain.to_fourier(
        2 * (xx * yy - xy**2)
    )
    fourier = np.stack([-d_dy * stream, d_dx * stream, z])
    fourier[:, 0, 0] = *domain.geostrophic_wind, MEAN_GEOPOTENTIAL  # the means
    return fourier


def moist_state(domain: Domain, fourier: Array, relative_humidity: float) -> dict[str, Array]:
    """Return (u, v, z) in Fourier space as a stored state, at a uniform relative humidity."""
    depth = domain.to_grid(fourier[Z]) - domain.orography.values
    return domain.pack(fourier, relative_humidity * physics.saturation(depth, ModelOptions()))


def _namelist(title: str, step: int, dfi_keys: str) -> str:
    """Return the text of a fort.4 for scheme 7, with `dfi_keys` as further lines of NAMDFI."""
    return (
        f"! {title}\n&NAMRIP\n  TSTEP={step}.,\n/\n&NAMDFI\n  NEDFI=7,\n{dfi_keys}/\n"
        "&NAMINI\n  LDFI=.TRUE.,\n/\n"
        "! The built-in model's options, such as LPC_FULL=.TRUE. or LSLHD=.TRUE.\n&NAMLAM\n/\n"
    )


def _bumps(domain: Domain, places: Iterable[tuple[float, float, float]], radius: float) -> Floats:
    """Return the sum of Gaussians of one radius, each given by its x, its y and its height."""
    return np.asarray(np.sum([size * bump(domain, x, y, radius) for x, y, size in places], axis=0))


def increment() -> Case:
    """Build highs and lows that drift over a hill, and an analysis that adds unbalanced mass."""
    flat = square_domain(_POINTS, 25e3, wind=10.0)
    domain = replace(flat, surface=flat.basis.from_grid(1000 * bump(flat, 0.7, 0.3, 200e3)))
    systems = ((0.25, 0.6, -7e6), (0.65, 0.75, 5e6), (0.4, 0.15, 4e6))
    stream = _bumps(domain, systems, 300e3)

    # As in a real cycle the guess is a short forecast. Decentring settles it quickly.
    settling = LimitedAreaModel(domain, ModelOptions(decentring=0.3))
    start = moist_state(domain, balanced(domain, stream), 0.98)
    *_, guess = settling.run(start, Leg("spin-up", 600.0, 36, physics=True, diffusion=True))

    change = balanced(domain, -1e6 * bump(domain, 0.45, 0.5, 150e3))
    change[:, 0, 0] = 0  # an increment leaves the means alone
    observed = (
        (0.3, 0.35, 500),
        (0.55, 0.55, -600),
        (0.8, 0.7, 400),
        (0.2, 0.8, -350),
        (0.65, 0.15, -300),
    )
    change[Z] += domain.to_fourier(_bumps(domain, observed, 130e3))
    analysis = domain.pack(domain.unpack(guess) + change, guess["q"])
    dfi_keys = "  NSTDFI=18,\n  TAUS=10800.,\n"
    namelist = _namelist("A balanced guess plus an unbalanced increment.", 300, dfi_keys)
    return Case(domain, guess, analysis, namelist)


def storm() -> Case:
    """Build a small deep low in a flow of 35 m/s, and a guess that has it too shallow."""
    domain = square_domain(_POINTS, 15e3, wind=35.0)
    low = bump(domain, 0.35, 0.5, 70e3)
    guess = moist_state(domain, balanced(domain, -2.8e6 * low), 0.7)
    analysis = moist_state(domain, balanced(domain, -3.5e6 * low), 0.7)
    dfi_keys = "  NTPDFI=5,\n  NSTDFI=36,\n  TAUS=10800.,\n"
    dfi_keys += "  RDFIS=50.,  ! m/s; 0 gives the same filter for all scales\n"
    namelist = _namelist("A small deep low that moves fast.", 150, dfi_keys)
    return Case(domain, guess, analysis, namelist)


def boundary() -> Case:
    """Build a steady westerly, and boundary data that are 2.5 hPa higher at the western edge."""
    extension = 12
    spacing = 25e3
    wind = 10.0
    domain = square_domain(_POINTS, spacing, extension=extension)
    y, x = spacing * np.indices((_POINTS - extension, _POINTS - extension))
    z = MEAN_GEOPOTENTIAL - _CORIOLIS * wind * (y - y.mean())

    def periodic(geopotential: Floats) -> Fields:
        """Return the state with this z and the westerly, continued over the extension zone."""
        u, v = np.full_like(z, wind), np.zeros_like(z)
        grid = np.stack([extended(part, extension) for part in (u, v, geopotential)])
        return moist_state(domain, domain.to_fourier(grid), 0.7)

    interior = periodic(z)
    host = periodic(z + 200 * np.exp(-((x / 300e3) ** 2)))
    namelist = _namelist(
        "Boundary data that disagree with the interior.", 150, "  NSTDFI=36,\n  TAUS=10800.,\n"
    )
    return Case(domain, interior, interior, namelist, {3600.0 * hour: host for hour in (0, 12, 24)})


def mountain() -> Case:
    """Build a westerly over a round plateau whose edge is one grid length wide."""
    flat = square_domain(_POINTS, 10e3, wind=15.0)
    plateau = np.where(bump(flat, 0.5, 0.5, 80e3) > np.exp(-0.5), 5000.0, 0.0)
    domain = replace(flat, surface=flat.basis.from_grid(plateau))
    state = moist_state(domain, balanced(domain, np.zeros(domain.shape)), 0.2)
    dfi_keys = "  NSTDFI=18,\n  TAUS=3600.,\n"
    namelist = _namelist("A uniform wind over a steep mountain.", 100, dfi_keys)
    return Case(domain, state, state, namelist)


CASES: dict[str, Callable[[], Case]] = {
    "increment": increment,
    "storm": storm,
    "boundary": boundary,
    "mountain": mountain,
}
