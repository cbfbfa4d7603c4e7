from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import bifourier_grid, noise

import dfitool
from dfitool.models.lam import implicit, interpolation
from dfitool.models.lam.cases import MEAN_GEOPOTENTIAL, balanced, bump, moist_state, square_domain
from dfitool.models.lam.coupling import Boundaries, extended
from dfitool.models.lam.domain import GridState
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions

SMALL = square_domain(32, 50e3)
GRAVITY_SPEED = np.sqrt(MEAN_GEOPOTENTIAL)
both_schemes = pytest.mark.parametrize(
    "corrector", [False, True], ids=["SETTLS", "predictor-corrector"]
)


def forecast(
    state, dt, steps, domain=SMALL, physics=False, diffusion=False, boundaries=None, **options
):
    model = LimitedAreaModel(domain, ModelOptions(**options), boundaries)
    return [state, *model.run(state, dfitool.Leg("test", dt, steps, physics, diffusion))]


def height(state, domain=SMALL):
    return domain.basis.to_grid(state["z"])


def vortex(domain=SMALL, mass=300.0, humidity=0.5):
    fourier = balanced(domain, -5e6 * bump(domain, 0.5, 0.5, 220e3))
    fourier[2] += domain.to_fourier(mass * bump(domain, 0.4, 0.6, 250e3))
    return moist_state(domain, fourier, humidity)


def test_the_transforms_follow_the_layouts_definition():
    basis = square_domain(10, 1.0).basis
    coefficients = noise(len(basis.m), 4) * (basis.norm_weights() > 0)
    grid = bifourier_grid(coefficients, basis.m, basis.n, 10, 10)
    assert_allclose(basis.to_grid(coefficients), grid, atol=1e-12)
    assert_allclose(basis.from_grid(grid), coefficients, atol=1e-14)


@both_schemes
@pytest.mark.parametrize("dt", [100.0, 900.0])
def test_gravity_waves_have_the_frequency_of_the_discretisation(corrector, dt):
    fourier = balanced(SMALL, np.zeros(SMALL.shape))
    fourier[2, 2, 3] = 1e-3
    states = forecast(
        moist_state(SMALL, fourier, 0.5), dt, 12, predictor_corrector=corrector, reference_margin=0
    )
    mode = np.flatnonzero((SMALL.basis.m == 3) & (SMALL.basis.n == 2))[0]
    d = np.array([state["sd"][mode, 0] for state in states])
    measured = np.arccos(d[1:-1] @ (d[2:] + d[:-2]) / (2 * d[1:-1] @ d[1:-1])) / dt
    exact = np.sqrt(SMALL.coriolis**2 + MEAN_GEOPOTENTIAL * SMALL.basis.wavenumbers()[mode] ** 2)
    assert measured == pytest.approx(2 / dt * np.arctan(exact * dt / 2), rel=1e-5)


@both_schemes
def test_a_balanced_jet_stays_steady(corrector):
    stream = 8e6 * np.sin(2 * np.pi * np.indices(SMALL.shape)[0] / 32)
    start, *_, end = forecast(
        moist_state(SMALL, balanced(SMALL, stream), 0.5), 900.0, 96, predictor_corrector=corrector
    )
    assert np.ptp(height(start)) == pytest.approx(1600)
    assert_allclose(height(end), height(start), atol=1e-6, rtol=0)


@both_schemes
def test_the_error_falls_at_second_order(corrector):
    domain = square_domain(64, 25e3, wind=10.0)
    domain = replace(domain, surface=domain.basis.from_grid(500 * bump(domain, 0.7, 0.3, 250e3)))
    ends = [
        height(
            forecast(vortex(domain), 1200 / steps, steps, domain, predictor_corrector=corrector)[
                -1
            ],
            domain,
        )
        for steps in (10, 20, 40, 80)
    ]
    errors = np.std(np.diff(ends, axis=0), axis=(1, 2))
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.15)


@both_schemes
def test_a_vortex_moves_with_the_wind(corrector):
    domain = square_domain(48, 40e3, wind=40.0)
    start, *_, end = forecast(
        vortex(domain, mass=0), 250.0, 48, domain, predictor_corrector=corrector
    )
    moved = np.roll(height(start, domain), 12, axis=1)
    assert np.abs(height(end, domain) - moved).max() < 0.02 * np.ptp(moved)


@both_schemes
def test_it_is_stable_at_five_times_the_gravity_wave_limit(corrector):
    states = forecast(vortex(), 5 * 50e3 / GRAVITY_SPEED, 300, predictor_corrector=corrector)

    def energy(state):
        u, v, z = SMALL.to_grid(SMALL.unpack(state))
        return np.mean(z * (u**2 + v**2) + (z - z.mean()) ** 2)

    assert max(map(energy, states)) < 1.02 * energy(states[0])


@both_schemes
def test_backward_then_forward_returns_near_the_start(corrector):
    start, *_, turn = forecast(vortex(), -300.0, 18, predictor_corrector=corrector)
    end = forecast(turn, 300.0, 18, predictor_corrector=corrector)[-1]
    assert np.std(height(end) - height(start)) < 0.1 * np.std(height(turn) - height(start))


@pytest.mark.parametrize("dt", [300.0, -300.0])
@pytest.mark.parametrize("options", [{}, {"slhd": True, "diffusion_time": 1e12}])
def test_diffusion_and_slhd_damp_in_both_directions(dt, options):
    domain = square_domain(32, 50e3, wind=40.0)
    state = moist_state(domain, balanced(domain, 5e5 * noise(32, 32)), 0.5)
    free, damped = (
        np.std(forecast(state, dt, 10, domain, diffusion=on, **options)[-1]["svo"])
        for on in (False, True)
    )
    assert damped < 0.95 * free


def test_decentring_damps_gravity_waves_as_theory_says():
    fourier = balanced(SMALL, np.zeros(SMALL.shape))
    fourier[2, 0, 1] = 1e-3
    options = {"predictor_corrector": True, "decentring": 0.2, "reference_margin": 0}
    states = forecast(moist_state(SMALL, fourier, 0.5), 600.0, 3, **options)
    _, d1, d2, d3 = (state["sd"][SMALL.basis.m == 1][0, 0] for state in states)
    angle = 300 * np.hypot(SMALL.coriolis, GRAVITY_SPEED * 2 * np.pi / 1600e3)
    squared_gain = (1 + (0.8 * angle) ** 2) / (1 + (1.2 * angle) ** 2)
    assert (d2**2 - d1 * d3) / d1**2 == pytest.approx(squared_gain, rel=1e-5)


def test_physics_condenses_takes_mass_and_brakes():
    fourier = balanced(SMALL, np.zeros(SMALL.shape))
    start, end = forecast(moist_state(SMALL, fourier, 1.5), 1800.0, 1, physics=True)
    condensed = 0.005 * (1 - np.exp(-1))
    assert_allclose(start["q"] - end["q"], condensed)
    assert_allclose(height(start) - height(end), 2.5e5 * condensed)
    windy = replace(square_domain(32, 50e3, wind=20.0), coriolis=0.0)
    end = forecast(
        moist_state(windy, balanced(windy, np.zeros(windy.shape)), 0.5),
        600.0,
        10,
        windy,
        physics=True,
    )[-1]
    assert end["u_mean"] == pytest.approx(20 / (1 + 1e-7 * 20 * 6000))


def test_the_interpolator_is_cubic_lagrange_or_quadratic():
    fraction, nodes = np.linspace(0, 1, 7), np.arange(-1.0, 3)
    for kappa, degree in ((0, 3), (1, 2), (6, 2)):
        weights = np.array(interpolation.stencil_weights(fraction, kappa))
        assert_allclose(
            [nodes**power @ weights for power in range(degree + 1)],
            [fraction**power for power in range(degree + 1)],
            atol=1e-14,
        )
    assert_allclose(
        interpolation.stencil_weights(fraction, 1)[0], fraction * (fraction - 1) / 4, atol=1e-15
    )


def uniform_flow(wind, **changes):
    domain = replace(square_domain(32, 50e3, wind=wind), **changes)
    return domain, moist_state(domain, balanced(domain, np.zeros(domain.shape)), 0.5)


def test_the_geostrophic_wind_holds_a_uniform_flow():
    domain, state = uniform_flow(0.0, geostrophic_wind=(12.0, -5.0))
    end = forecast(state, 600.0, 5, domain)[-1]
    assert_allclose([end["u_mean"], end["v_mean"]], [12, -5])


def test_the_surface_rises_on_the_windward_slope():
    phase = 2 * np.pi * np.indices(SMALL.shape)[1] / 32
    domain, state = uniform_flow(10.0, surface=SMALL.basis.from_grid(100 * np.sin(phase)))
    rise = height(forecast(state, 1.0, 1, domain)[-1]) - height(state)
    assert_allclose(rise, 10 * 100 * 2 * np.pi / 1600e3 * np.cos(phase), atol=1e-6)


def test_the_surface_rises_on_the_windward_slope_in_y():
    phase = 2 * np.pi * np.indices(SMALL.shape)[0] / 32
    ground = SMALL.basis.from_grid(100 * np.sin(phase))
    domain, state = uniform_flow(0.0, geostrophic_wind=(0.0, 10.0), surface=ground)
    rise = height(forecast(state, 1.0, 1, domain)[-1]) - height(state)
    assert_allclose(rise, 10 * 100 * 2 * np.pi / 1600e3 * np.cos(phase), atol=1e-6)


def test_diffusion_is_of_fourth_order():
    damped = implicit.diffuse(np.ones(SMALL.laplacian.shape), -600.0, SMALL, 1200.0)
    assert_allclose(damped[0, [5, 15]], 1 / (1 + 0.5 * np.array([1 / 3**4, 1])))


def test_each_corrector_comes_closer():
    ends = [
        height(
            forecast(vortex(mass=3000), 900.0, 2, predictor_corrector=True, corrector_steps=n)[-1]
        )
        for n in (1, 2, 3)
    ]
    first, second = np.std(np.diff(ends, axis=0), axis=(1, 2))
    assert 1e-4 * first < second < 0.2 * first


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, [-7, 105, 35, -5]),  # in 128ths: cubic Lagrange at a quarter
        ({"kappa": 1.0}, [-6, 102, 38, -6]),
        ({"kappa": 1.0, "slhd": True}, [-6, 102, 38, -6]),  # with no strain, SLHD leaves RKAPPA
        ({"weight_diffusion": 0.2}, [-7 + 21, 63 + 7, 21 + 21, 7 - 5]),  # by the printed matrix
    ],
)
def test_a_spike_is_carried_by_the_interpolators_weights(options, weights):
    domain, state = uniform_flow(25.0)
    state["q"] = 128.0 * (np.indices(SMALL.shape)[1] == 5)
    end = forecast(state, 500.0, 1, domain, diffusion=True, **options)[-1]
    assert_allclose(end["q"][0, 4:8], weights, atol=1e-9)


@pytest.mark.parametrize(("shear", "kappa"), [(0, 1), (2e-3, 3), (6e-3, 4), (1e6, 5)])
def test_slhd_goes_from_rkappa_to_slhdkmax(shear, kappa):
    values, d_dx, d_dy = np.zeros((3, 3, 1, 1))
    d_dy[0] = shear  # κ is halfway at 1 / (SLHDA0·Δt), which is 2e-3 per second
    options = ModelOptions(kappa=1.0, slhd_kappa=5.0)
    found = interpolation.slhd_kappa(GridState(values, d_dx, d_dy), 100.0, options)
    assert found == pytest.approx(kappa)


def test_slhd_answers_to_divergence_alone():
    spreading = np.zeros((2, 3, 1, 1))
    spreading[0, 0] = spreading[1, 1] = 1e-3
    state = GridState(spreading[0], *spreading)
    assert interpolation.slhd_kappa(state, -100.0, ModelOptions()) == pytest.approx(6 / 2)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"orography_diffusion": 2.0}, [1 / (1 + 2 * (m / 15) ** 4) for m in (10, 11)]),
        ({"quadratic_orography": True}, [1, 0]),
    ],
)
def test_smoother_orography(options, kept):
    waves = [np.cos(2 * np.pi * m / 32 * np.indices(SMALL.shape)[1]) for m in (10, 11)]
    steep, state = uniform_flow(10.0, surface=SMALL.basis.from_grid(sum(waves)))
    smooth = replace(steep, surface=SMALL.basis.from_grid(np.tensordot(kept, waves, 1)))
    ends = forecast(state, 60.0, 1, steep, **options)[-1], forecast(state, 60.0, 1, smooth)[-1]
    assert_allclose(*(end["sd"] for end in ends), atol=1e-17)


def test_the_extension_zone_makes_a_field_periodic():
    ramp = np.add.outer(np.arange(20.0), 2 * np.arange(20.0))
    field = extended(ramp, 12)
    assert_array_equal(field[:20, :20], ramp)
    assert np.abs(np.roll(field, 1, axis=0) - field).max() < 3


def test_the_edge_follows_boundaries_interpolated_in_time():
    rest = moist_state(SMALL, balanced(SMALL, np.zeros(SMALL.shape)), 0.5)
    states = [rest, {**rest, "q": rest["q"] + 0.002}]
    end = forecast(rest, 300.0, 3, boundaries=Boundaries(SMALL, [0.0, 3600.0], states.__getitem__))[
        -1
    ]
    assert_allclose([end["q"][0, 16], end["q"][16, 16]], [0.0055, 0.005])


@pytest.mark.parametrize(
    ("dt", "start", "mode", "share"),
    [
        (-300, 0, "hold", 0),
        (-300, 0, "extrapolate", -0.25),
        (-300, 2700, "hold", 0.5),
        (300, -300, "hold", 1 / 6),
        (300, 900, "fixed", 0),
    ],
)
def test_where_all_is_relaxed_the_state_is_the_boundarys_at_its_time(dt, start, mode, share):
    domain = square_domain(32, 50e3, extension=31)
    first, last = vortex(domain), vortex(domain, mass=-200, humidity=0.3)
    boundaries = Boundaries(domain, [0.0, 3600.0], [first, last].__getitem__, mode)
    model = LimitedAreaModel(domain, ModelOptions(), boundaries)
    *_, end = model.run(vortex(domain, mass=900), dfitool.Leg("test", dt, 3, False, False, start))
    for name in ("z", "svo", "q"):
        expected = first[name] + share * (last[name] - first[name])
        assert_allclose(end[name], expected, atol=1e-10 * np.abs(expected).max())
