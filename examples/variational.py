"""This is a small incremental 4D-Var with Jc, for docs/variational.md.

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

STEP = 600.0
STEPS = 18
DOMAIN = cases.square_domain(32, 75e3, wind=10.0)
BASIS = DOMAIN.basis
MODEL = LimitedAreaModel(DOMAIN, ModelOptions())
WINDOW = dfitool.Leg("jc", STEP, STEPS, physics=False, diffusion=True)
KEYS = {"TSTEP": STEP, "NSTDFI": STEPS // 2, "TAUS": 10800}

WAVENUMBERS = BASIS.wavenumbers()[:, np.newaxis]
NORM = BASIS.norm_weights()
IS_WAVE = (BASIS.m + BASIS.n > 0)[:, np.newaxis]

# Errors of the guess are correlated over 200 km, and leave its mean alone.
SMOOTH = np.exp(-((200e3 * WAVENUMBERS) ** 2) / 4) * (NORM > 0)
SMOOTH *= IS_WAVE / np.sqrt(np.sum(NORM * SMOOTH**2))
SPREAD = {"z": 60 * SMOOTH, "svo": 1e-5 * SMOOTH, "sd": 1e-6 * SMOOTH}  # B^½

# Jc is in the norm of energy, z² + Φ·|V|², or a wave would escape whenever its z is flat.
WIND_NORM = NORM * (cases.MEAN_GEOPOTENTIAL / WAVENUMBERS.clip(min=1e-6) ** 2)
ENERGY = {"z": NORM, "svo": WIND_NORM, "sd": WIND_NORM}

OBSERVED_STEPS = (6, 12, 18)
OBSERVED_POINTS = (slice(1, None, 4), slice(1, None, 4))
OBSERVATION_ERROR = 10.0  # σ, in m² s⁻²


def balanced_state(*systems: tuple[float, float, float]) -> State:
    """Return a balanced state with highs and lows, each given by x, y and its stream function."""
    stream = sum(size * cases.bump(DOMAIN, x, y, 280e3) for x, y, size in systems)
    return cases.moist_state(DOMAIN, cases.balanced(DOMAIN, stream), 0.5)


def observed(states: list[State]) -> np.ndarray:
    """Apply H: return z at 64 points, every hour, from `states` that begin with step 1."""
    return np.array(
        [BASIS.to_grid(states[step - 1]["z"])[OBSERVED_POINTS] for step in OBSERVED_STEPS]
    )


def observed_adjoint(values: np.ndarray) -> list[State]:
    """Apply the adjoint of `observed`, and return one forcing for each step."""
    forcings = [{} for _ in range(STEPS)]
    for step, at_points in zip(OBSERVED_STEPS, values, strict=True):
        grid = np.zeros(DOMAIN.shape)
        grid[OBSERVED_POINTS] = at_points
        forcings[step - 1] = {"z": grid.size * NORM * BASIS.from_grid(grid)}
    return forcings


def increment_of(control: np.ndarray) -> State:
    """Return the increment δx = B^½ χ for a flat control vector χ."""
    parts = control.reshape(len(SPREAD), -1, 4)
    return {name: SPREAD[name] * part for name, part in zip(SPREAD, parts, strict=True)}


def analyse(guess: State, observations: np.ndarray, alpha: float) -> tuple[State, list[float]]:
    """Minimise J with ALPHAG = `alpha`, and return the analysis and each iteration's Jc/ALPHAG."""
    innovations = observations - observed(list(MODEL.run(guess, WINDOW)))
    configuration = dfitool.configure(overrides=KEYS)
    jc_by_evaluation, jc_by_iteration = [], []

    def cost(control: np.ndarray) -> tuple[float, np.ndarray]:
        """Return J and its gradient at the control vector χ."""
        increment = increment_of(control)
        evolved = list(MODEL.tangent_linear(guess, increment, WINDOW))
        misfit = (observed(evolved) - innovations) / OBSERVATION_ERROR
        misfit_gradient = MODEL.adjoint(guess, observed_adjoint(misfit / OBSERVATION_ERROR), WINDOW)
        jc = dfitool.jc_of_increment(increment, guess, MODEL, configuration, area_weights=ENERGY)
        jc_by_evaluation.append(jc.value)
        gradient = [
            SPREAD[name] * (misfit_gradient[name] + alpha * jc.gradient[name]) for name in SPREAD
        ]
        value = (control @ control + np.sum(misfit**2)) / 2 + alpha * jc.value
        return value, control + np.ravel(gradient)

    best = minimize(
        cost,
        np.zeros(len(SPREAD) * SMOOTH.size),
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: jc_by_iteration.append(jc_by_evaluation[-1]),
        options={"maxiter": 120},
    )
    analysed = {name: guess[name] + change for name, change in increment_of(best.x).items()}
    return guess | analysed, jc_by_iteration


def scores(start: State, observations: np.ndarray, truth: State) -> list[str]:
    """Return, as text, a start's noise, its RMS misfit to the observations and its RMS error."""
    run = list(MODEL.run(start, WINDOW))
    z = np.array([BASIS.to_grid(state["z"]) for state in (start, *run)])
    noise = np.abs(np.diff(z, axis=0)).mean() * 3600 / STEP
    fit = np.sqrt(np.mean((observed(run) - observations) ** 2))
    error = np.sqrt(np.mean((z[0] - BASIS.to_grid(truth["z"])) ** 2))
    return [f"{value:.1f}" for value in (noise, fit, error)]


def main() -> None:
    """Print how Jc falls, and how good the analysis is, for several values of ALPHAG."""
    guess = balanced_state((0.3, 0.6, -5e6), (0.7, 0.3, 4e6))
    truth = balanced_state((0.35, 0.55, -6.5e6), (0.68, 0.35, 3e6))
    observations = observed(list(MODEL.run(truth, WINDOW)))
    observations += OBSERVATION_ERROR * np.random.default_rng(0).normal(size=observations.shape)
    rows = [("Start", "Noise", "Fit to observations", "Error of z")]
    rows.append(("The truth", *scores(truth, observations, truth)))
    rows.append(("The guess", *scores(guess, observations, truth)))
    jc_rows = [("Jc / ALPHAG at iteration", 1, 3, 10, "last")]
    for alpha in (0, 0.1, 1, 10):
        analysis, history = analyse(guess, observations, alpha)
        jc_rows.append((f"ALPHAG={alpha}", *(f"{history[index]:.3g}" for index in (0, 2, 9, -1))))
        rows.append((f"ALPHAG={alpha}", *scores(analysis, observations, truth)))
        if alpha == 0:
            start = dfitool.initialise(
                analysis, MODEL, dfitool.configure(overrides=KEYS), guess=guess
            )
            rows.append(("ALPHAG=0, then incremental DFI", *scores(start, observations, truth)))
    show(*jc_rows)
    show(*rows)


if __name__ == "__main__":
    main()
