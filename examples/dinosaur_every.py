"""This follows `tune`'s advice on --every with the dinosaur model, and bounds what is found.

    python dinosaur_every.py PYTHON_WITH_DINOSAUR ANALYSIS.nc OUTPUT_FOLDER

It initialises the state from every step, as advised, and with the largest N that fits. The exit
status is 1 if the advised start is not as quiet as predicted, or if the largest N does no harm.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

STEP = 600  # seconds
FORECAST_STEPS = 72
#: Where only the noise is wanted, these aims end the search for a filter early.
ANY_FILTER = ("--noise-left=0.9", "--weather-lost=0.9")


def dfitool(*words: object) -> dict:
    """Run a command with the model's step, and return its JSON report."""
    line = [sys.executable, "-m", "dfitool", *map(str, words), f"--set=TSTEP={STEP}", "--json"]
    return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def tune_forecast(model: list[str], start: Path, run: Path, *flags: str) -> dict:
    """Store a forecast from `start` in `run`, and return `tune`'s report on it."""
    subprocess.run([*model, start, run, str(STEP), str(FORECAST_STEPS)], check=True)
    return dfitool("tune", run, "-v", "z", "-q", *flags)


def main() -> int:
    """Print the noise that is predicted and found for each N, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("python", "analysis", "folder"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    model = [str(arguments.python), str(Path(__file__).with_name("dinosaur_model.py"))]
    command = shlex.join(model) + " {input} {output} {dt} {steps} {every}"

    report = tune_forecast(model, arguments.analysis, folder / "raw.nc")
    raw_noise = report["variables"]["z"]["noise"]
    advised = report["storage"]["longer_window"] or report["storage"]["advised"]
    print(f"Advice: {advised['options']}\nPredicted: {advised['noise_left']:.1%} of the noise")
    keys = [f"--set={key}={value}" for key, value in advised["keys"].items()]
    half_steps, cutoff = advised["keys"]["NSTDFI"], advised["keys"]["TAUC"]
    largest = max(n for n in range(1, half_steps) if half_steps % n == 0 and 2 * n * STEP < cutoff)

    found = {}
    for every in (1, advised["every"], largest):
        start = folder / f"start_{every}.nc"
        options = [*keys, "--every", every, "--model", command, "-q", "-O", "-o", start]
        dfitool("run", arguments.analysis, *options)
        after = tune_forecast(model, start, folder / f"run_{every}.nc", *ANY_FILTER)
        found[every] = after["variables"]["z"]["noise"] / raw_noise
        print(f"Found with --every {every}: {found[every]:.1%}", flush=True)
    is_as_predicted = 0.7 < found[advised["every"]] / advised["noise_left"] < 1.3
    is_largest_worse = found[largest] > 2 * found[advised["every"]]
    return 0 if is_as_predicted and is_largest_worse else 1


if __name__ == "__main__":
    sys.exit(main())
