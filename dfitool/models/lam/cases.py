"""The example cases."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.models.lam import physics
from dfitool.models.lam.coupling import extended
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.models.protocol import Fields, Leg
from dfitool.spectral.bifourier import BiFourier, elliptic_truncation

MEAN_GEOPOTENTIAL = 90_000.0  # gravity waves at 300 m/s, like the atmosphere's external mode
_CORIOLIS = 1e-4
_POINTS = 96


@dataclass(frozen=True)
class Case:
    domain: Domain
    guess: Fields
    analysis: Fields
    namelist: str
    boundaries: dict[float, Fields] = field(default_factory=dict)


def square_domain(points: int, spacing: float, wind: float = 0.0, extension: int = 0) -> Domain:
    """A flat one, with a linear truncation and a westerly geostrophic wind."""
    m, n = elliptic_truncation(points // 2 - 1, points // 2 - 1)
    basis = BiFourier(m, n, (points, points), (points * spacing, points * spacing), extension)
    return Domain(basis, _CORIOLIS, (wind, 0.0), np.zeros((len(m), 4)))


def bump(domain: Domain, x: float, y: float, radius: float) -> Floats:
    """A Gaussian of height 1. Its centre is in fractions of the domain, its radius in metres."""
    along_y, along_x = (
        ((np.arange(size) / size - centre + 0.5) % 1 - 0.5) * length
        for size, centre, length in zip(
            domain.shape, (y, x), domain.basis.domain_lengths(), strict=True
        )
    )
    return np.asarray(np.exp(-np.add.outer(along_y**2, along_x**2) / (2 * radius**2)))


def balanced(domain: Domain, stream_function: Floats) -> Array:
    """(u, v, z) in Fourier space under the nonlinear balance ∇²z = f∇²ψ + 2(ψxx·ψyy − ψxy²)."""
    stream, d_dx, d_dy = domain.to_fourier(stream_function), domain.d_dx, domain.d_dy
    xx, yy, xy = domain.to_grid(
        np.stack([d_dx**2 * stream, d_dy**2 * stream, d_dx * d_dy * stream])
    )
    z = domain.coriolis * stream + domain.inverse_laplacian * domain.to_fourier(
        2 * (xx * yy - xy**2)
    )
    fourier = np.stack([-d_dy * stream, d_dx * stream, z])
    fourier[:, 0, 0] = *domain.geostrophic_wind, MEAN_GEOPOTENTIAL
    return fourier


def moist_state(domain: Domain, fourier: Array, relative_humidity: float) -> dict[str, Array]:
    depth = domain.to_grid(fourier[2]) - domain.orography.values
    return domain.pack(fourier, relative_humidity * physics.saturation(depth, ModelOptions()))


def _namelist(title: str, step: int, dfi: str) -> str:
    return (
        f"! {title}\n&NAMRIP\n  TSTEP={step}.,\n/\n&NAMDFI\n  NEDFI=7,\n{dfi}/\n"
        "&NAMINI\n  LDFI=.TRUE.,\n/\n"
        "! The built-in model's options, such as LPC_FULL=.TRUE. or LSLHD=.TRUE.\n&NAMLAM\n/\n"
    )


_USUAL_FILTER = "  NSTDFI=18,\n  TAUS=10800.,\n"


def increment() -> Case:
    """Highs and lows that drift over a hill, and an analysis that adds mass without its wind."""
    flat = square_domain(_POINTS, 25e3, wind=10.0)
    domain = replace(flat, surface=flat.basis.from_grid(1000 * bump(flat, 0.7, 0.3, 200e3)))
    systems = ((0.25, 0.6, -7e6), (0.65, 0.75, 5e6), (0.4, 0.15, 4e6))
    stream = np.sum([size * bump(domain, x, y, 300e3) for x, y, size in systems], axis=0)

    # As in a real cycle the guess is a short forecast. Decentring settles it quickly.
    settling = LimitedAreaModel(domain, ModelOptions(decentring=0.3))
    start = moist_state(domain, balanced(domain, stream), 0.98)
    *_, guess = settling.run(start, Leg("spin-up", 600.0, 36, physics=True, diffusion=True))

    change = balanced(domain, -1e6 * bump(domain, 0.45, 0.5, 150e3))
    change[:, 0, 0] = 0
    observed = (
        (0.3, 0.35, 500),
        (0.55, 0.55, -600),
        (0.8, 0.7, 400),
        (0.2, 0.8, -350),
        (0.65, 0.15, -300),
    )
    change[2] += domain.to_fourier(
        np.sum([size * bump(domain, x, y, 130e3) for x, y, size in observed], axis=0)
    )
    analysis = domain.pack(domain.unpack(guess) + change, guess["q"])
    return Case(
        domain,
        guess,
        analysis,
        _namelist("A balanced guess plus an unbalanced increment.", 300, _USUAL_FILTER),
    )


def storm() -> Case:
    """A small deep low in a 35 m/s flow. The guess has it too shallow."""
    domain = square_domain(_POINTS, 15e3, wind=35.0)
    low = bump(domain, 0.35, 0.5, 70e3)
    guess, analysis = (
        moist_state(domain, balanced(domain, size * low), 0.7) for size in (-2.8e6, -3.5e6)
    )
    dfi = "  NTPDFI=5,\n  NSTDFI=36,\n  TAUS=10800.,\n"
    dfi += "  RDFIS=50.,  ! m/s; 0 gives the same filter for all scales\n"
    return Case(domain, guess, analysis, _namelist("A small deep low that moves fast.", 150, dfi))


def boundary() -> Case:
    """A steady westerly, and boundary data that are 2.5 hPa higher along the western edge."""
    extension, spacing, wind = 12, 25e3, 10.0
    domain = square_domain(_POINTS, spacing, extension=extension)
    y, x = spacing * np.indices((_POINTS - extension, _POINTS - extension))
    z = MEAN_GEOPOTENTIAL - _CORIOLIS * wind * (y - y.mean())

    def periodic(geopotential: Floats) -> Fields:
        parts = np.full_like(z, wind), np.zeros_like(z), geopotential
        return moist_state(
            domain, domain.to_fourier(np.stack([extended(p, extension) for p in parts])), 0.7
        )

    interior, host = periodic(z), periodic(z + 200 * np.exp(-((x / 300e3) ** 2)))
    namelist = _namelist(
        "Boundary data that disagree with the interior.", 150, "  NSTDFI=36,\n  TAUS=10800.,\n"
    )
    return Case(domain, interior, interior, namelist, {3600.0 * hour: host for hour in (0, 12, 24)})


def mountain() -> Case:
    """A westerly over a round plateau whose edge is one grid length wide."""
    flat = square_domain(_POINTS, 10e3, wind=15.0)
    plateau = np.where(bump(flat, 0.5, 0.5, 80e3) > np.exp(-0.5), 5000.0, 0.0)
    domain = replace(flat, surface=flat.basis.from_grid(plateau))
    state = moist_state(domain, balanced(domain, np.zeros(domain.shape)), 0.2)
    dfi = "  NSTDFI=18,\n  TAUS=3600.,\n"
    return Case(domain, state, state, _namelist("A uniform wind over a steep mountain.", 100, dfi))


CASES: dict[str, Callable[[], Case]] = {
    "increment": increment,
    "storm": storm,
    "boundary": boundary,
    "mountain": mountain,
}
