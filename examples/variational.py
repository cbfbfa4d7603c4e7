"""A small incremental 4D-Var with Jc, for docs/variational.md.

J = ½|χ|² + ½|(H M δx − d)/σ|² + Jc, where δx = B^½ χ. B treats mass and wind apart, so an
increment is not balanced unless Jc makes it so. The built-in model is no part of the API, and
stands in for yours.
"""

import numpy as np
from scipy.optimize import minimize
from workbench import State, show

import dfitool
from dfitool.models.lam import cases
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions

STEP, STEPS, ERROR = 600.0, 18, 10.0
DOMAIN = cases.square_domain(32, 75e3, wind=10.0)
BASIS, MODEL = DOMAIN.basis, LimitedAreaModel(DOMAIN, ModelOptions())
WINDOW = dfitool.Leg("jc", STEP, STEPS, physics=False, diffusion=True)
KEYS = {"TSTEP": STEP, "NSTDFI": STEPS // 2, "TAUS": 10800}

SMOOTH = np.exp(-((200e3 * BASIS.wavenumbers()) ** 2) / 4)[:, np.newaxis] * (
    BASIS.norm_weights() > 0
)
SMOOTH *= (BASIS.m + BASIS.n > 0)[:, np.newaxis] / np.sqrt(np.sum(BASIS.norm_weights() * SMOOTH**2))
SPREAD = {"z": 60 * SMOOTH, "svo": 1e-5 * SMOOTH, "sd": 1e-6 * SMOOTH}  # B^½
# Jc is in the norm of energy, z² + Φ·|V|², or a wave would escape whenever its z is flat.
WIND = cases.MEAN_GEOPOTENTIAL / BASIS.wavenumbers().clip(min=1e-6)[:, np.newaxis] ** 2
ENERGY = {name: BASIS.norm_weights() * (1 if name == "z" else WIND) for name in SPREAD}
TIMES, POINTS = (6, 12, 18), (slice(1, None, 4), slice(1, None, 4))


def balanced_state(*systems: tuple[float, float, float]) -> State:
    stream = sum(size * cases.bump(DOMAIN, x, y, 280e3) for x, y, size in systems)
    return cases.moist_state(DOMAIN, cases.balanced(DOMAIN, stream), 0.5)


def observed(states: list[State]) -> np.ndarray:
    """z at 64 points, every hour. `states` begin with step 1."""
    return np.array([BASIS.to_grid(states[step - 1]["z"])[POINTS] for step in TIMES])


def observed_adjoint(values: np.ndarray) -> list[State]:
    forcings = [{} for _ in range(STEPS)]
    for step, own in zip(TIMES, values, strict=True):
        grid = np.zeros(DOMAIN.shape)
        grid[POINTS] = own
        forcings[step - 1] = {"z": grid.size * BASIS.norm_weights() * BASIS.from_grid(grid)}
    return forcings


def increment_of(control: np.ndarray) -> State:
    parts = control.reshape(len(SPREAD), -1, 4)
    return {name: SPREAD[name] * part for name, part in zip(SPREAD, parts, strict=True)}


def analyse(guess: State, observations: np.ndarray, alpha: float) -> tuple[State, list[float]]:
    """The analysis, and Jc without ALPHAG at each iteration."""
    innovations = observations - observed(list(MODEL.run(guess, WINDOW)))
    configuration, latest, history = dfitool.configure(overrides=KEYS), [0.0], []

    def cost(control: np.ndarray) -> tuple[float, np.ndarray]:
        increment = increment_of(control)
        misfit = (
            observed(list(MODEL.tangent_linear(guess, increment, WINDOW))) - innovations
        ) / ERROR
        pull = MODEL.adjoint(guess, observed_adjoint(misfit / ERROR), WINDOW)
        jc = dfitool.jc_of_increment(increment, guess, MODEL, configuration, area_weights=ENERGY)
        latest[0] = jc.value
        gradient = [SPREAD[name] * (pull[name] + alpha * jc.gradient[name]) for name in SPREAD]
        value = (control @ control + np.sum(misfit**2)) / 2 + alpha * jc.value
        return value, control + np.ravel(gradient)

    best = minimize(
        cost,
        np.zeros(len(SPREAD) * SMOOTH.size),
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: history.append(latest[0]),
        options={"maxiter": 120},
    )
    return guess | {name: guess[name] + own for name, own in increment_of(best.x).items()}, history


def scores(start: State, observations: np.ndarray, truth: State) -> list[str]:
    run = list(MODEL.run(start, WINDOW))
    z = np.array([BASIS.to_grid(state["z"]) for state in (start, *run)])
    noise = np.abs(np.diff(z, axis=0)).mean() * 3600 / STEP
    fit, error = observed(run) - observations, z[0] - BASIS.to_grid(truth["z"])
    return [f"{value:.1f}" for value in (noise, *(np.sqrt(np.mean(e**2)) for e in (fit, error)))]


def main() -> None:
    guess = balanced_state((0.3, 0.6, -5e6), (0.7, 0.3, 4e6))
    truth = balanced_state((0.35, 0.55, -6.5e6), (0.68, 0.35, 3e6))
    observations = observed(list(MODEL.run(truth, WINDOW)))
    observations += ERROR * np.random.default_rng(0).normal(size=observations.shape)
    rows = [("Start", "Noise", "Fit to observations", "Error of z")]
    rows += [
        (f"The {n}", *scores(s, observations, truth))
        for n, s in (("truth", truth), ("guess", guess))
    ]
    falls = [("Jc / ALPHAG at iteration", 1, 3, 10, "last")]
    for alpha in (0, 0.1, 1, 10):
        analysis, history = analyse(guess, observations, alpha)
        falls.append((f"ALPHAG={alpha}", *(f"{history[k]:.3g}" for k in (0, 2, 9, -1))))
        rows.append((f"ALPHAG={alpha}", *scores(analysis, observations, truth)))
        if not alpha:
            start = dfitool.initialise(
                analysis, MODEL, dfitool.configure(overrides=KEYS), guess=guess
            )
            rows.append(("ALPHAG=0, then incremental DFI", *scores(start, observations, truth)))
    show(*falls)
    show(*rows)


if __name__ == "__main__":
    main()
