"""This runs the three experiments of docs/limited-areas.md: `cycling.py PICTURE`."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from matplotlib.figure import Figure
from workbench import State, dfitool, on_grid, read_state, show, wavenumbers, write_states

HOUR = 3600.0
STEP = 150.0  # s, in the cases `boundary` and `storm`
SPACING = 25e3  # m, in the case `boundary`

CYCLES = 20
SPIN_UP_CYCLES = 4  # are left out of the scores
STEPS_PER_CYCLE = 18
CYCLE_SETTINGS = "-n fort.4 --set TSTEP=1200 --set NSTDFI=5"
#: For each way of starting a cycle, this holds the command that makes the start, if any.
METHODS = {
    "No filter": "",
    "DFI": "run analysis.nc",
    "Incremental DFI": "run analysis.nc --guess guess.nc",
    "Blending, 400 km": "blend host.nc --guess guess.nc --wavelength 400",
}


def with_errors(state: State, like: Path, seed: int) -> State:
    """Return the state plus unbalanced random errors of 30 m² s⁻² in z and 1e-6 s⁻¹ in vorticity.

    The file `like` gives the wavenumbers.
    """
    m, n = wavenumbers(like)
    random = np.random.default_rng(seed)
    has_error = np.stack([m + n > 0, n > 0, m > 0, m * n > 0], axis=1)  # not the mean, nor sin 0
    spectrum = np.exp(-(m**2 + n**2) / 32)[:, np.newaxis] * has_error
    spectrum /= np.sqrt(np.sum(spectrum**2 * has_error.sum(axis=1, keepdims=True)))
    return state | {
        name: state[name] + size * spectrum * random.normal(size=spectrum.shape)
        for name, size in (("z", 30.0), ("svo", 1e-6))
    }


def five_runs(folder: Path, picture: str) -> None:
    """Print and draw the noise of five pairings of a start with boundaries.

    The fresh boundaries are higher in the west. The analysis is like them, with errors.
    """
    dfitool(folder, "example boundary .")
    like = folder / "guess.nc"
    guess = read_state(like)
    analysis = with_errors(read_state(folder / "boundaries.nc"), like, seed=0)
    write_states(folder / "analysis.nc", like, {0: analysis})
    write_states(folder / "matched.nc", like, {0: analysis, 3 * HOUR: guess, 6 * HOUR: guess})

    def departures(start: str, boundaries: str) -> np.ndarray:
        """Forecast, and return z less the guess's along the middle row, as (step, column)."""
        files = f"{start}.nc --boundaries {boundaries}.nc"
        dfitool(folder, f"forecast -n fort.4 {files} --steps 96 -o run.nc")
        return (on_grid(folder / "run.nc", "z", slice(None)) - on_grid(like, "z"))[:, 42]

    runs = {
        "EX1 guess, old": departures("guess", "guess"),
        "EX2 analysis, fresh": departures("analysis", "boundaries"),
        "EX3 guess, fresh": departures("guess", "boundaries"),
        "EX4 analysis, old": departures("analysis", "guess"),
        "EX5 analysis, matched": departures("analysis", "matched"),
    }
    columns = {"Inside": 50, "50 km into the relaxation zone": 2}
    draw(runs, columns, picture)
    rows = [("Start and boundaries", "Inside", "In the zone")]
    for label, z in runs.items():
        changes = [np.abs(np.diff(z[1:, column])).mean() for column in columns.values()]
        rows.append((label, *(f"{change * HOUR / STEP:.1f}" for change in changes)))
    show(*rows)
    wave = runs["EX3 guess, fresh"]
    near, far = 20, 50
    seconds = STEP * (arrival(wave[:, far]) - arrival(wave[:, near]))
    speed = (far - near) * SPACING / seconds
    print(f"EX3's wave moves at {speed:.0f} m/s, and √(gH) is 300 m/s.\n")


def draw(runs: dict[str, np.ndarray], columns: dict[str, int], picture: str) -> None:
    """Draw each run's z against time, in one panel for each of the titled grid `columns`."""
    figure = Figure((10, 3.6), layout="constrained")
    for axes, (title, column) in zip(figure.subplots(1, 2), columns.items(), strict=True):
        for label, z in runs.items():
            axes.plot(STEP * np.arange(len(z)) / HOUR, z[:, column], label=label)
        axes.set(title=title, xlabel="Hours", ylabel="z less the guess's, m² s⁻²")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(picture, dpi=100)


def arrival(series: np.ndarray) -> float:
    """Return the step, with its fraction, at which a series first passes half of its maximum."""
    step = np.argmax(series > series.max() / 2)
    return float(np.interp(series.max() / 2, series[step - 1 : step + 1], [step - 1, step]))


def twin_experiment(folder: Path) -> None:
    """Cycle each method against a known truth, and print its mean errors and noise.

    The host is the truth with errors, and the analysis goes halfway from the guess to the host.
    """
    like, truth = folder / "guess.nc", folder / "truth.nc"
    dfitool(folder, "example increment .")
    steps = STEPS_PER_CYCLE * CYCLES
    dfitool(folder, f"forecast {CYCLE_SETTINGS} guess.nc --steps {steps} -o truth.nc")
    for label in METHODS:
        (folder / label).mkdir()
        (folder / label / "fort.4").write_bytes((folder / "fort.4").read_bytes())
    first_guess = read_state(truth, 2 * STEPS_PER_CYCLE)  # wrong by 12 hours
    guesses = dict.fromkeys(METHODS, first_guess)
    scores = {label: [] for label in METHODS}

    with ThreadPoolExecutor(2) as pool:  # the NetCDF library stays in this thread
        for cycle in range(CYCLES):
            host = with_errors(read_state(truth, STEPS_PER_CYCLE * cycle), like, seed=cycle)
            for label, guess in guesses.items():
                analysis = {name: (guess[name] + host[name]) / 2 for name in guess}
                for name, state in (("guess", guess), ("analysis", analysis), ("host", host)):
                    write_states(folder / label / f"{name}.nc", like, {6 * HOUR * cycle: state})
            # The slowest methods go first, which keeps both threads busy.
            list(pool.map(partial(run_cycle, folder), reversed(METHODS)))
            for label in METHODS:
                run = folder / label / "run.nc"
                guesses[label] = read_state(run, -1)
                scores[label].append(cycle_scores(run, truth, STEPS_PER_CYCLE * (cycle + 1)))

    errors = ("Bias of z", "Bias at the low", "RMS error of z", "of vorticity, 1e-6 s⁻¹")
    rows = [("Start", *errors, "Noise")]
    for label, by_cycle in scores.items():
        means = np.mean(by_cycle[SPIN_UP_CYCLES:], axis=0)
        rows.append((label, *(f"{mean:z.2f}" for mean in means)))
    show(*rows)


def run_cycle(folder: Path, label: str) -> None:
    """Make the start by the method called `label`, in its subfolder, and forecast one cycle."""
    start = "analysis.nc"
    if command := METHODS[label]:
        start = "start.nc"
        dfitool(folder / label, f"{command} {CYCLE_SETTINGS} -o {start}")
    forecast = f"forecast {CYCLE_SETTINGS} {start} --steps {STEPS_PER_CYCLE} -o run.nc"
    dfitool(folder / label, forecast)


def cycle_scores(run: Path, truth: Path, record: int) -> tuple[float, ...]:
    """Return the table's four errors of a run's end against a record of `truth`, and its noise."""
    z = on_grid(run, "z", slice(None))
    true_z = on_grid(truth, "z", record)
    error = z[-1] - true_z
    at_low = error.flat[true_z.argmin()]
    vorticity_error = on_grid(run, "svo", -1) - on_grid(truth, "svo", record)
    noise = 3 * np.abs(np.diff(z, axis=0)).mean()  # an hour has three steps
    return error.mean(), at_low, np.sqrt(np.mean(error**2)), 1e6 * vorticity_error.std(), noise


def write_log_pressure(path: Path, host: Path, seconds: list[float]) -> None:
    """Write the host's z over the limited area as ln(ps), which is what `mcuf` monitors."""
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", len(seconds)), ("y", 80), ("x", 80)):
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time").units = "seconds since 2020-01-01"
        file["time"][:] = seconds
        pressure = 1e5 / 9e4 * on_grid(host, "z", slice(None))[:, :80, :80]  # 1000 hPa at mean z
        file.createVariable("lnsp", "f8", ("time", "y", "x"))[:] = np.log(pressure)


def storm_at_the_boundary(folder: Path) -> None:
    """Print what is left of a storm that enters between two boundary times, and after restarts.

    The host is periodic. The limited area is its first 80 rows and columns.
    """
    dfitool(folder, "example storm .")
    like, host = folder / "analysis.nc", folder / "host.nc"
    dfitool(folder, "forecast -n fort.4 analysis.nc --steps 360 -o long.nc")
    first = 144  # the step at which the storm is just outside the limited area
    states = {STEP * step: read_state(folder / "long.nc", first + step) for step in range(217)}
    write_states(host, like, states)
    with netCDF4.Dataset(like, "a") as file:
        for name in ("svo", "sd", "z", "zs"):
            file[name].extension_zone_points = 16
    coupling = {seconds: states[seconds] for seconds in 3 * HOUR * np.arange(4)}
    write_states(folder / "coupling.nc", like, coupling)
    write_log_pressure(folder / "lnsp.nc", host, list(states))
    monitor = dfitool(folder, "mcuf lnsp.nc --frame 8")
    restart = monitor["restarts"][0]
    elapsed = np.datetime64(restart) - np.datetime64("2020-01-01")
    steps = round(elapsed / np.timedelta64(1, "s") / STEP)
    print(f"MCUF is {monitor['intervals'][0]['max']:.4f} at first. Restart at {restart}.\n")

    def depth(name: str, record: int) -> str:
        """Return, as text, how far the limited area's lowest z lies below its median."""
        z = on_grid(folder / name, "z", record)[:80, :80]
        return f"{np.median(z) - z.min():.0f}"

    coupled = "-n fort.4 --boundaries coupling.nc"
    dfitool(
        folder,
        f"forecast {coupled} coupling.nc --at 2020-01-01T00:00 --steps {steps + 24} -o on.nc",
    )
    rows = [
        (label, depth(name, steps), depth(name, steps + 24))
        for label, name in (("The host", "host.nc"), ("No restart", "on.nc"))
    ]
    for speed in (0, 50):
        dfitool(folder, f"run {coupled} coupling.nc --at {restart} --set RDFIS={speed} -o start.nc")
        dfitool(folder, f"forecast {coupled} start.nc --steps 24 -o run.nc")
        rows.append((f"Restart, RDFIS={speed}", depth("run.nc", 0), depth("run.nc", 24)))
    show(("Depth of the low", "At the restart", "An hour later"), *rows)


if __name__ == "__main__":
    boundary_pairings = partial(five_runs, picture=sys.argv[1])
    for experiment in (boundary_pairings, twin_experiment, storm_at_the_boundary):
        with tempfile.TemporaryDirectory() as scratch:
            experiment(Path(scratch))
