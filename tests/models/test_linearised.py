"""Taylor and dot-product tests of each part of the step, and of a whole window."""

from dataclasses import replace

import numpy as np
import pytest
from support import noise

import dfitool
from dfitool.models.lam import dynamics, implicit
from dfitool.models.lam.cases import balanced, bump, moist_state, square_domain
from dfitool.models.lam.domain import GridState
from dfitool.models.lam.interpolation import LinearInterpolation, interpolate
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.trajectories import LinearOrigins, origin_points

FLAT = replace(square_domain(16, 100e3), geostrophic_wind=(23.0, 17.0))
DOMAIN = replace(FLAT, surface=FLAT.basis.from_grid(2000 * bump(FLAT, 0.7, 0.3, 200e3)))
FOURIER = balanced(DOMAIN, -2e6 * bump(DOMAIN, 0.5, 0.5, 220e3))
FOURIER[2] += DOMAIN.to_fourier(900 * bump(DOMAIN, 0.37, 0.61, 250e3))
STATE, GRID = moist_state(DOMAIN, FOURIER, 0.5), DOMAIN.with_derivatives(FOURIER)
LEG = dfitool.Leg("test", 600.0, 6, physics=False, diffusion=True)
SIZES = {"svo": 1e-6, "sd": 1e-6, "z": 10, "u_mean": 1, "v_mean": 1, "q": 1e-4}


def like(arrays, seed):
    return [noise(np.size(a), seed=seed + k).reshape(np.shape(a)) for k, a in enumerate(arrays)]


def dot(first, second):
    return sum(np.vdot(a, b) for a, b in zip(first, second, strict=True))


def check(function, point, tangent, adjoint, sizes=None):
    """All take and give lists of arrays. Without a `function` the part is linear."""
    change = [
        size * own for size, own in zip(sizes or [1] * len(point), like(point, 1), strict=True)
    ]
    image = tangent(*change)
    weights = [own / np.abs(part).max() for own, part in zip(like(image, 20), image, strict=True)]
    assert dot(image, weights) == pytest.approx(dot(change, adjoint(*weights)), rel=1e-12)

    def remainder(h):
        moved = function(*(x + h * dx for x, dx in zip(point, change, strict=True)))
        return dot(moved, weights) - dot(function(*point), weights) - h * dot(image, weights)

    if function:
        assert remainder(2e-3) / remainder(1e-3) == pytest.approx(4, rel=0.02)


def test_interpolation():
    point = [noise(3, 16, 16), np.indices((16, 16))[::-1] + 0.3 + 0.4 * (noise(2, 16, 16) % 1) - 20]
    linear = LinearInterpolation(*point, 0.7, 0.1)
    check(
        lambda *a: [interpolate(*a, 0.7, 0.1)],
        point,
        lambda *a: [linear.tangent(*a)],
        linear.adjoint,
    )


def test_origin_points():
    point, rest = [GRID.wind, 1.1 * GRID.wind], (900.0, DOMAIN, 3)
    linear = LinearOrigins(*point, *rest)
    check(
        lambda *a: [origin_points(*a, *rest)],
        point,
        lambda *a: [linear.tangent(*a)],
        linear.adjoint,
    )


def test_tendencies():
    def adjoint(tendency):
        change, deepening = dynamics.nonlinear_adjoint(GRID, tendency, DOMAIN, 9e4)
        return [*change, deepening]

    check(
        lambda *a: [dynamics.nonlinear_tendency(GridState(*a[:3]), DOMAIN, a[3])[2]],
        [*GRID, 9e4],
        lambda *a: [dynamics.nonlinear_tangent(GRID, GridState(*a[:3]), DOMAIN, 9e4, a[3])],
        adjoint,
        [100, 1e-5, 1e-5, 100],
    )
    check(
        None,
        GRID,
        lambda *a: [dynamics.linear_tendency(GridState(*a), DOMAIN, 9e4)],
        lambda tendency: dynamics.linear_tendency_adjoint(tendency, DOMAIN, 9e4),
    )


def test_the_spectral_parts():
    def on_grid(function, *more):
        return lambda values: [DOMAIN.to_grid(function(DOMAIN.to_fourier(values), *more))]

    solving, diffusing = (300.0, DOMAIN, 9e4), on_grid(implicit.diffuse, 300.0, DOMAIN, 900.0)
    check(
        None, GRID[:1], on_grid(implicit.solve, *solving), on_grid(implicit.solve_adjoint, *solving)
    )
    check(None, GRID[:1], diffusing, diffusing)
    check(
        None,
        GRID[:1],
        lambda values: DOMAIN.with_derivatives(DOMAIN.to_fourier(values)),
        lambda *a: [DOMAIN.to_grid(DOMAIN.with_derivatives_adjoint(GridState(*a)))],
    )


@pytest.mark.parametrize("steps", [1, 6])
@pytest.mark.parametrize(
    "options", [{}, {"decentring": 0.2, "kappa": 2.0, "weight_diffusion": 0.05}]
)
def test_a_whole_window(options, steps):
    model, leg = LimitedAreaModel(DOMAIN, ModelOptions(**options)), replace(LEG, steps=steps)

    def named(arrays):
        return dict(zip(SIZES, arrays, strict=True))

    def listed(states):
        return [state[name] for state in states for name in SIZES]

    check(
        lambda *a: listed(model.run(named(a), leg)),
        listed([STATE]),
        lambda *a: listed(model.tangent_linear(STATE, named(a), leg)),
        lambda *a: listed(
            [model.adjoint(STATE, [named(a[6 * k :][:6]) for k in range(steps)], leg)]
        ),
        list(SIZES.values()),
    )


def test_a_second_outer_loop_is_linearised_about_its_new_state():
    model, leg = LimitedAreaModel(DOMAIN, ModelOptions()), replace(LEG, steps=2)
    change = noise(*STATE["z"].shape)
    list(model.tangent_linear(STATE, {"z": change}, leg))
    second = STATE | {"u_mean": np.array(-31.0)}
    *_, linear = model.tangent_linear(second, {"z": change}, leg)
    *_, above = model.run(second | {"z": second["z"] + 1e-3 * change}, leg)
    *_, below = model.run(second | {"z": second["z"] - 1e-3 * change}, leg)
    assert linear["z"] == pytest.approx((above["z"] - below["z"]) / 2e-3, abs=1e-5)


def test_jc_of_an_increment_and_its_gradient():
    model = LimitedAreaModel(DOMAIN, ModelOptions())
    keys = {"TSTEP": 600, "NSTDFI": 2, "TAUS": 2400, "NOFFSETDFI": 2, "ALPHAG": 3}
    configuration, (point, way) = dfitool.configure(overrides=keys), like([STATE["z"]] * 2, 3)

    def jc(z):
        return dfitool.jc_of_increment({"z": z}, STATE, model, configuration)

    slope = (jc(point + way).value - jc(point - way).value) / 2
    assert np.vdot(jc(point).gradient["z"], way) == pytest.approx(slope, rel=1e-10)
    point *= 1e-3
    runs = [[s["z"] for s in model.run(STATE | {"z": STATE["z"] + dz}, LEG)] for dz in (point, 0)]
    differences = {"z": [point, *np.subtract(*runs)]}
    assert jc(point).value == pytest.approx(dfitool.jc(differences, configuration).value, rel=1e-4)


def test_other_options_and_models_are_refused_by_name():
    model = LimitedAreaModel(DOMAIN, ModelOptions(predictor_corrector=True, slhd=True))
    with pytest.raises(dfitool.DfiError, match=r"physics.*LPC_FULL.*LSLHD"):
        model.adjoint(STATE, [], replace(LEG, physics=True))
    with pytest.raises(dfitool.DfiError, match="tangent_linear"):
        dfitool.jc_of_increment({}, {}, object(), dfitool.configure())
