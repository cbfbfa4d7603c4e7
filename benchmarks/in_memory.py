"""This measures `dfitool.initialise` beside a plain NumPy sum, and checks the targets.

The model only hands over states that were made beforehand, so all time and memory is dfitool's.
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import dfitool

FIELDS = 5
SHAPE = (25, 200, 200)  # The fields have five million values in all.
SETTINGS = {"TSTEP": 600, "NSTDFI": 18}
ROUNDS = 7
DEFAULT_SCHEME = 7
TIME_TARGET = 1  # times that of NumPy
MEMORY_TARGET = 10  # times a float32 state, for the default scheme without a guess

State = dict[str, np.ndarray]


def random_state(dtype: type, seed: int) -> State:
    """Return a state of random numbers of the type `dtype`."""
    random = np.random.default_rng(seed)
    return {f"field{index}": random.random(SHAPE, dtype) for index in range(FIELDS)}


class Replay:
    """This model yields two states in turn, and holds on to its start as a real one would."""

    def __init__(self, dtype: type) -> None:
        self.states = [random_state(dtype, seed) for seed in (1, 2)]

    def run(self, state: State, leg: dfitool.Leg) -> Iterator[State]:
        """Yield a state for each step of the leg."""
        for step in range(leg.steps):
            yield self.states[step % 2]


def numpy_scheme(state: State, model: Replay, weights: np.ndarray) -> State:
    """Sum the two windows of the default scheme in float64, with no check and no copy."""
    leg = dfitool.Leg("any", dt=1.0, steps=len(weights) - 1, physics=False, diffusion=False)
    for _ in ("backward", "forward"):
        total = {name: weights[0] * values.astype(np.float64) for name, values in state.items()}
        for weight, at_step in zip(weights[1:], model.run(state, leg), strict=True):
            for name, values in at_step.items():
                total[name] += weight * values
        state = total
    return state


def seconds(job: Callable[[], State]) -> float:
    """Return how long one call of `job` takes by the wall clock."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def peak_bytes(job: Callable[[], State]) -> int:
    """Return the most memory that one call of `job` has allocated at a time, its result too."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def report(text: str, ratio: float, target: float) -> None:
    """Print a measurement, and whether its `ratio` is within `target`."""
    print(f"{text}; target {target}: {'met' if ratio <= target else 'MISSED'}")


def check_time(state: State, dtype: type) -> None:
    """Time dfitool and NumPy in turns, with a model that yields `dtype`, and report the medians."""
    model = Replay(dtype)
    configuration = dfitool.configure(overrides=SETTINGS)
    weights = dfitool.compute_weights(configuration).values
    steps = 2 * (len(weights) - 1)
    jobs = [
        partial(dfitool.initialise, state, model, configuration),
        partial(numpy_scheme, state, model, weights),
    ]
    turns = [[seconds(job) for job in jobs] for _ in range(ROUNDS)]
    ours, peer = (1000 * statistics.median(times) / steps for times in zip(*turns, strict=True))
    text = (
        f"initialise, {dtype.__name__} steps: {ours:.1f} ms a step, NumPy {peer:.1f} ms, "
        f"{ours / peer:.2f} times its time"
    )
    report(text, ours / peer, TIME_TARGET)


def check_memory(state: State) -> None:
    """Print the peak memory of each scheme, and whether the default meets its target."""
    model = Replay(np.float64)
    state_bytes = sum(values.nbytes for values in state.values())
    peaks = {}
    for scheme in range(1, 8):
        configuration = dfitool.configure(overrides={"TSTEP": 900, "NEDFI": scheme})
        job = partial(dfitool.initialise, state, model, configuration)
        peaks[scheme] = peak_bytes(job) / state_bytes
        with_guess = peak_bytes(partial(job, guess=state)) / state_bytes
        print(f"NEDFI={scheme}: {peaks[scheme]:.1f} float32 states, {with_guess:.1f} with a guess")
    peak = peaks[DEFAULT_SCHEME]
    report(f"initialise peaks at {peak:.1f} times a float32 state", peak, MEMORY_TARGET)


def main() -> None:
    """Run every measurement, and print the results."""
    state = random_state(np.float32, seed=0)
    check_time(state, np.float32)
    check_time(state, np.float64)
    check_memory(state)


if __name__ == "__main__":
    main()
