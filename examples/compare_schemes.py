"""This prints the tables of docs/model.md, each from an experiment in a scratch folder."""

import tempfile
from pathlib import Path

import numpy as np
from workbench import dfitool, mean_noise, on_grid, show


def noise_from(folder: Path, start: str) -> float:
    """Return the mean noise of a forecast of three hours from the file `start`."""
    dfitool(folder, f"forecast -n fort.4 {start} --steps 36 -o run.nc")
    return mean_noise(folder, "run.nc")


def schemes(folder: Path) -> None:
    """Print the noise, the change to the slow flow and the cost of each scheme on `increment`."""
    dfitool(folder, "example increment .")
    dfitool(folder, "forecast -n fort.4 analysis.nc --steps 18 -o plain.nc")
    print(
        "| Start | Noise | Change to the slow flow | Cost in steps |\n| --- | ---: | ---: | ---: |"
    )
    for name in ("guess", "analysis"):
        print(f"| the {name} | {noise_from(folder, f'{name}.nc'):.1f} | | |")
    runs = [(number, False) for number in range(1, 8)] + [(7, True)]
    for number, is_incremental in runs:
        label = f"NEDFI={number}"
        settings = f"-n fort.4 --set NEDFI={number}"
        cost = dfitool(folder, f"plan {settings}")["cost"]
        if is_incremental:
            label += ", incremental"
            settings += " --guess guess.nc"
            cost *= 2  # the scheme runs on the guess too
        dfitool(folder, f"run {settings} analysis.nc -o start.nc")
        # Scheme 6 is valid 18 steps later, so it is compared with the forecast for that time.
        before = on_grid(folder / "plain.nc", "svo", 18 if number == 6 else 0)
        change = np.std(on_grid(folder / "start.nc", "svo") - before) / np.std(before)
        print(f"| {label} | {noise_from(folder, 'start.nc'):.1f} | {change:.1%} | {cost} |")


def storm(folder: Path) -> None:
    """Print how much of the low of `storm` is lost to the filter, with and without RDFIS."""

    def depth(name: str) -> float:
        """Return how far the lowest z in a file lies below the mean."""
        z = on_grid(folder / name, "z")
        return float(z.mean() - z.min())

    dfitool(folder, "example storm .")
    unfiltered = depth("analysis.nc")
    print("| Start | Depth of the low | Lost |\n| --- | ---: | ---: |")
    print(f"| the analysis | {unfiltered:.0f} | |")
    for speed in (0, 50):
        dfitool(folder, f"run -n fort.4 --set RDFIS={speed} analysis.nc -o start.nc")
        filtered = depth("start.nc")
        print(f"| NTPDFI=5, RDFIS={speed} | {filtered:.0f} | {1 - filtered / unfiltered:.1%} |")


def mountain(folder: Path) -> None:
    """Print how much each way of smoothing does against the ripples around `mountain`."""
    dfitool(folder, "example mountain .")
    is_flat = np.hypot(*np.indices((96, 96)) - 48) > 24  # three radii from the centre
    second_hour = slice(37, None)
    rows = [("NAMLAM", "Ripples", "Divergence at the mountain")]
    for key in ("ORODIFF=0", "SLHDEPSH=0.05", "ORODIFF=10", "LOROQUAD=T"):
        dfitool(folder, f"forecast -n fort.4 --set {key} analysis.nc --steps 72 -o run.nc")
        divergence = 1e6 * on_grid(folder / "run.nc", "sd", second_hour).mean(axis=0)
        rows.append((key, f"{divergence[is_flat].std():.2f}", f"{np.abs(divergence).max():.0f}"))
    show(*rows)


if __name__ == "__main__":
    for table in (schemes, storm, mountain):
        with tempfile.TemporaryDirectory() as scratch:
            table(Path(scratch))
        print()
