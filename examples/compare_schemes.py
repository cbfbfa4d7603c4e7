"""Print the tables of docs/model.md: the schemes, RDFIS on `storm`, and ripples on `mountain`."""

import tempfile
from pathlib import Path

import numpy as np
from workbench import dfitool, mean_noise, on_grid, show


def noise(folder: Path, start: str) -> float:
    dfitool(folder, f"forecast -n fort.4 {start} --steps 36 -o run.nc")
    return mean_noise(folder, "run.nc")


def schemes(folder: Path) -> None:
    dfitool(folder, "example increment .")
    dfitool(folder, "forecast -n fort.4 analysis.nc --steps 18 -o plain.nc")
    print(
        "| Start | Noise | Change to the slow flow | Cost in steps |\n| --- | ---: | ---: | ---: |"
    )
    for name in ("guess", "analysis"):
        print(f"| the {name} | {noise(folder, f'{name}.nc'):.1f} | | |")
    runs = {f"NEDFI={number}": (number, "") for number in range(1, 8)}
    for label, (number, more) in {**runs, "NEDFI=7, incremental": (7, "--guess guess.nc")}.items():
        settings = f"-n fort.4 --set NEDFI={number}"
        dfitool(folder, f"run {settings} analysis.nc {more} -o start.nc")
        # Scheme 6 is valid 18 steps later, so it is compared with the forecast for that time.
        before = on_grid(folder / "plain.nc", "svo", 18 if number == 6 else 0)
        change = np.std(on_grid(folder / "start.nc", "svo") - before) / np.std(before)
        cost = dfitool(folder, f"plan {settings}")["cost"] * (2 if more else 1)
        print(f"| {label} | {noise(folder, 'start.nc'):.1f} | {change:.1%} | {cost} |")


def storm(folder: Path) -> None:
    def depth(name: str) -> float:
        z = on_grid(folder / name, "z")
        return float(z.mean() - z.min())

    dfitool(folder, "example storm .")
    whole = depth("analysis.nc")
    print(
        "| Start | Depth of the low | Lost |\n| --- | ---: | ---: "
        f"|\n| the analysis | {whole:.0f} | |"
    )
    for speed in (0, 50):
        dfitool(folder, f"run -n fort.4 --set RDFIS={speed} analysis.nc -o start.nc")
        print(
            f"| NTPDFI=5, RDFIS={speed} | {depth('start.nc'):.0f} | "
            f"{1 - depth('start.nc') / whole:.1%} |"
        )


def mountain(folder: Path) -> None:
    dfitool(folder, "example mountain .")
    is_flat = np.hypot(*np.indices((96, 96)) - 48) > 24
    rows = [("NAMLAM", "Ripples", "Divergence at the mountain")]
    for key in ("ORODIFF=0", "SLHDEPSH=0.05", "ORODIFF=10", "LOROQUAD=T"):
        dfitool(folder, f"forecast -n fort.4 --set {key} analysis.nc --steps 72 -o run.nc")
        divergence = 1e6 * on_grid(folder / "run.nc", "sd", slice(37, None)).mean(axis=0)
        rows.append((key, f"{divergence[is_flat].std():.2f}", f"{np.abs(divergence).max():.0f}"))
    show(*rows)


if __name__ == "__main__":
    for table in (schemes, storm, mountain):
        with tempfile.TemporaryDirectory() as scratch:
            table(Path(scratch))
        print()
