"""The three experiments of docs/limited-areas.md. Usage: cycling.py PICTURE"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
from matplotlib.figure import Figure
from workbench import State, dfitool, on_grid, read_state, show, wavenumbers, write_states

HOUR, CYCLES = 3600.0, 20


def with_errors(state: State, like: Path, seed: int) -> State:
    """Plus random errors, unbalanced, of 30 m² s⁻² in z and 1e-6 s⁻¹ in the vorticity."""
    (m, n), random = wavenumbers(like), np.random.default_rng(seed)
    parts = np.stack([m + n > 0, n > 0, m > 0, m * n > 0], axis=1)
    shape = np.exp(-(m**2 + n**2) / 32)[:, np.newaxis] * parts
    shape /= np.sqrt(np.sum(shape**2 * parts.sum(axis=1, keepdims=True)))
    errors = {"z": 30.0, "svo": 1e-6}
    return state | {
        k: state[k] + size * shape * random.normal(size=shape.shape) for k, size in errors.items()
    }


def five_runs(folder: Path, picture: str) -> None:
    """The fresh boundaries are higher in the west. The analysis is like them, with errors."""
    dfitool(folder, "example boundary .")
    like = folder / "guess.nc"
    guess, analysis = read_state(like), with_errors(read_state(folder / "boundaries.nc"), like, 0)
    write_states(folder / "analysis.nc", like, {0: analysis})
    write_states(folder / "matched.nc", like, {0: analysis, 3 * HOUR: guess, 6 * HOUR: guess})
    runs = {
        "EX1 guess, old": ("guess", "guess"),
        "EX2 analysis, fresh": ("analysis", "boundaries"),
        "EX3 guess, fresh": ("guess", "boundaries"),
        "EX4 analysis, old": ("analysis", "guess"),
        "EX5 analysis, matched": ("analysis", "matched"),
    }
    figure = Figure((10, 3.6), layout="constrained")
    rows = [("Start and boundaries", "Inside", "In the zone")]
    panels = dict(zip((50, 2), figure.subplots(1, 2), strict=True))
    for label, (start, edge) in runs.items():
        dfitool(
            folder, f"forecast -n fort.4 {start}.nc --boundaries {edge}.nc --steps 96 -o run.nc"
        )
        row = (on_grid(folder / "run.nc", "z", slice(None)) - on_grid(like, "z"))[:, 42]
        for column, axes in panels.items():
            axes.plot(150 * np.arange(len(row)) / HOUR, row[:, column], label=label)
        rows.append(
            (label, *(f"{np.abs(np.diff(row[1:, c])).mean() * HOUR / 150:.1f}" for c in panels))
        )
        if label.startswith("EX3"):
            near, far = (arrival(row[:, column]) for column in (20, 50))
    for axes, title in zip(
        panels.values(), ("Inside", "50 km into the relaxation zone"), strict=True
    ):
        axes.set(title=title, xlabel="Hours", ylabel="z less the guess's, m² s⁻²")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(picture, dpi=100)
    show(*rows)
    print(f"EX3's wave moves at {30 * 25e3 / 150 / (far - near):.0f} m/s, and √(gH) is 300 m/s.\n")


def arrival(series: np.ndarray) -> float:
    """The step at which it first passes half of its greatest value."""
    step = np.argmax(series > series.max() / 2)
    return float(np.interp(series.max() / 2, series[step - 1 : step + 1], [step - 1, step]))


def twin_experiment(folder: Path) -> None:
    """The analysis goes halfway to the truth with errors. The host is the truth with errors."""
    settings, like = "-n fort.4 --set TSTEP=1200 --set NSTDFI=5", folder / "guess.nc"
    dfitool(folder, "example increment .")
    dfitool(folder, f"forecast {settings} guess.nc --steps {18 * CYCLES} -o truth.nc")
    true_z, true_spin = (
        on_grid(folder / "truth.nc", n, slice(None, None, 18)) for n in ("z", "svo")
    )
    seen = [with_errors(read_state(folder / "truth.nc", 18 * k), like, k) for k in range(CYCLES)]
    first = read_state(folder / "truth.nc", 36)  # wrong by 12 hours
    methods = {
        "No filter": "",
        "DFI": "run a.nc",
        "Incremental DFI": "run a.nc --guess g.nc",
        "Blending, 400 km": "blend host.nc --guess g.nc --wavelength 400",
    }
    guesses, scores = dict.fromkeys(methods, first), {label: [] for label in methods}

    def cycle(label: str) -> None:
        own, command = folder / label, methods[label]
        if command:
            dfitool(own, f"{command} {settings} -o start.nc")
        dfitool(own, f"forecast {settings} {'start' if command else 'a'}.nc --steps 18 -o run.nc")

    with ThreadPoolExecutor(2) as pool:  # the NetCDF library stays in this thread
        for k, host in enumerate(seen):
            for label, guess in guesses.items():
                (folder / label).mkdir(exist_ok=True)
                (folder / label / "fort.4").write_bytes((folder / "fort.4").read_bytes())
                analysis = {name: (guess[name] + host[name]) / 2 for name in guess}
                for name, state in (("g", guess), ("a", analysis), ("host", host)):
                    write_states(folder / label / f"{name}.nc", like, {6 * HOUR * k: state})
            list(pool.map(cycle, reversed(methods)))
            for label in methods:
                run = folder / label / "run.nc"
                z, guesses[label] = on_grid(run, "z", slice(None)), read_state(run, -1)
                error, spin = z[-1] - true_z[k + 1], on_grid(run, "svo", -1) - true_spin[k + 1]
                at_low = error.flat[true_z[k + 1].argmin()]
                noise = 3 * np.abs(np.diff(z, axis=0)).mean()
                scores[label].append(
                    (error.mean(), at_low, np.sqrt(np.mean(error**2)), 1e6 * spin.std(), noise)
                )
    show(
        (
            "Start",
            "Bias of z",
            "Bias at the low",
            "RMS error of z",
            "of vorticity, 1e-6 s⁻¹",
            "Noise",
        ),
        *(
            (label, *(f"{v:z.2f}" for v in np.mean(own[4:], axis=0)))
            for label, own in scores.items()
        ),
    )


def storm_at_the_boundary(folder: Path) -> None:
    """The host is periodic. The limited area is its first 80 rows and columns."""
    dfitool(folder, "example storm .")
    like, host = folder / "analysis.nc", folder / "host.nc"
    dfitool(folder, "forecast -n fort.4 analysis.nc --steps 360 -o long.nc")
    states = {
        150.0 * k: read_state(folder / "long.nc", 144 + k) for k in range(217)
    }  # from just outside
    write_states(host, like, states)
    with netCDF4.Dataset(like, "a") as file:
        for name in ("svo", "sd", "z", "zs"):
            file[name].extension_zone_points = 16
    write_states(folder / "coupling.nc", like, {t: states[t] for t in 3 * HOUR * np.arange(4)})
    with netCDF4.Dataset(folder / "lnsp.nc", "w") as file:
        for name, size in (("time", len(states)), ("y", 80), ("x", 80)):
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time").units = "seconds since 2020-01-01"
        file["time"][:] = list(states)
        pressure = 1e5 / 9e4 * on_grid(host, "z", slice(None))[:, :80, :80]
        file.createVariable("lnsp", "f8", ("time", "y", "x"))[:] = np.log(pressure)
    monitor = dfitool(folder, "mcuf lnsp.nc --frame 8")
    restart = monitor["restarts"][0]
    steps = round((np.datetime64(restart) - np.datetime64("2020-01-01")) / np.timedelta64(150, "s"))
    print(f"MCUF is {monitor['intervals'][0]['max']:.4f} at first. Restart at {restart}.\n")

    def depth(name: str, record: int) -> str:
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
    for experiment in (lambda f: five_runs(f, sys.argv[1]), twin_experiment, storm_at_the_boundary):
        with tempfile.TemporaryDirectory() as scratch:
            experiment(Path(scratch))
