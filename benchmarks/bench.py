"""Time `dfitool filter` beside ncra, CDO, xarray and cat, and check the targets."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
from make_data import FORMS, STEP, make_series
from measure import median_seconds, peak_megabytes

DFITOOL = str(Path(sys.executable).with_name("dfitool"))
SETTINGS = ["--set", f"TSTEP={STEP}", "--set", "NSTDFI=18", "--set", "NEDFI=6"]
MEMORY_TARGET = 300


def speed_target(form: str, levels: int) -> float:
    return 3.0 if form == "deflate" else 4.0 if levels >= 300 else 2.5


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def commands_for(paths: list[Path], scratch: Path, form: str) -> dict[str, list[str]]:
    files, folder = list(map(str, paths)), str(paths[0].parent)
    listed = [DFITOOL, "weights", *SETTINGS, "--format", "list"]
    weights = subprocess.run(listed, check=True, capture_output=True, text=True).stdout.strip()

    def ours(command: str, *more: str) -> list[str]:
        output = scratch / ("other.nc" if more[1:] else "filter.nc")
        return [DFITOOL, command, *SETTINGS, *more, "-q", "-O", "-o", str(output)]

    compression = ["-z", "zip_1"] if form == "deflate" else []
    commands = {
        "filter": ours("filter", folder),
        "ncra": ["ncra", "-O", "-w", weights, *files, str(scratch / "ncra.nc")],
        "cat": ["cat", *files],
        "idfi": ours("idfi", "--analysis-run", folder, "--guess-run", folder),
        "selective": ours("filter", folder, "--set", "NTPDFI=5", "--set", "RDFIS=30"),
        # CDO has no weights in time, so it gets the easier job of a plain mean.
        "cdo": [
            "cdo",
            "-s",
            "-O",
            *compression,
            "timmean",
            "-cat",
            "[",
            *files,
            "]",
            str(scratch / "cdo.nc"),
        ],
        "xarray": [
            sys.executable,
            str(Path(__file__).with_name("with_xarray.py")),
            weights,
            str(scratch / "xarray.nc"),
            *files,
        ],
        "running": ours("filter", folder, "--running", "--set", "NSTDFI=17"),
    }
    return {name: command for name, command in commands.items() if shutil.which(command[0])}


def check_agreement(scratch: Path) -> None:
    with (
        netCDF4.Dataset(scratch / "filter.nc") as ours,
        netCDF4.Dataset(scratch / "ncra.nc") as theirs,
    ):
        for name in ("svo", "q"):
            np.testing.assert_allclose(
                ours[name][0, -1], theirs[name][0, -1], rtol=1e-6, atol=1e-12
            )


def bench_series(scratch: Path, form: str, levels: int, rounds: int) -> None:
    paths = make_series(scratch / "series", form, levels)
    commands = commands_for(paths, scratch, form)
    gigabytes = sum(path.stat().st_size for path in paths) / 1e9
    print(f"\n{form}, {levels} levels, {gigabytes:.2f} GB", flush=True)
    median_seconds({"cat": commands["cat"]}, 2)  # warms the cache
    # The slow ones run once and last, since their memory may push the files out of the cache.
    slow = {name: commands.pop(name) for name in ("running", "cdo", "xarray") if name in commands}
    times = median_seconds(commands, rounds)
    ours = ("filter", "idfi", "selective", "running")
    memory = {name: peak_megabytes((commands | slow)[name]) for name in ours}
    times |= median_seconds(slow, 1)
    for name, seconds in times.items():
        peak = f"{memory[name]:6.0f} MB" if name in memory else ""
        print(f"  {name:10}{seconds:7.2f} s {seconds / times['filter']:6.2f} x filter {peak}")
    if "ncra" in times:
        check_agreement(scratch)
        ratio, target = times["ncra"] / times["filter"], speed_target(form, levels)
        print(f"  {ratio:.2f} times as fast as ncra, target {target}: {verdict(ratio >= target)}")
    print(
        "  idfi reads twice as much in at most twice the time: "
        f"{verdict(times['idfi'] <= 2 * times['filter'])}"
    )
    print(
        "  RDFIS costs at most half as much again: "
        f"{verdict(times['selective'] <= 1.5 * times['filter'])}"
    )
    print(
        f"  memory under {MEMORY_TARGET} MB: {verdict(max(memory.values()) < MEMORY_TARGET)}",
        flush=True,
    )
    shutil.rmtree(scratch / "series")


def bench_start(scratch: Path) -> None:
    namelist = scratch / "fort.4"
    keys = "".join(f"  KEY{index}=.TRUE.,\n" for index in range(5))
    others = "".join(f"&NAMOTHER{index}\n{keys}/\n" for index in range(250))
    namelist.write_text(f"{others}&NAMDFI\n  NSTDFI=18,\n/\n&NAMRIP\n  TSTEP=600.,\n/\n")
    commands = {
        "import numpy": [sys.executable, "-c", "import numpy"],
        "--help": [DFITOOL, "--help"],
        "weights": [DFITOOL, "weights", "-n", str(namelist)],
    }
    targets = {"--help": 0.1, "weights": 0.35}
    print(f"Start-up, on {len(os.sched_getaffinity(0))} cores")
    for name, seconds in median_seconds(commands, 15).items():
        met = (
            f", target {targets[name]} s: {verdict(seconds < targets[name])}"
            if name in targets
            else ""
        )
        print(f"  {name:13}{seconds:6.3f} s{met}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, nargs="+", default=[30, 300])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--rounds", type=int, help="9 for small series and 3 for large ones")
    parser.add_argument(
        "--folder", type=Path, default=Path("build"), help="needs 15 GB at 300 levels"
    )
    arguments = parser.parse_args()
    for tool in ("ncra", "cdo"):
        if not shutil.which(tool):
            print(f"{tool} is not installed, so it is left out.")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=arguments.folder) as scratch:
        bench_start(Path(scratch))
        for levels in arguments.levels:
            for form in arguments.forms:
                bench_series(
                    Path(scratch), form, levels, arguments.rounds or (9 if levels < 100 else 3)
                )


if __name__ == "__main__":
    main()
