"""This times `dfitool filter` and `dfitool run` beside their peers, and checks the targets."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from make_data import FA_LIBRARY, STEP, make_series
from measure import median_seconds, peak_disk_bytes, peak_megabytes
from wrf_cases import RECORDED, make_run_folder

DFITOOL = str(Path(sys.executable).with_name("dfitool"))
SETTINGS = ["--set", f"TSTEP={STEP}", "--set", "NSTDFI=18", "--set", "NEDFI=6"]
SELECTIVE = ["--set", "NTPDFI=5", "--set", "RDFIS=30"]
MEMORY_TARGET = 300  # MB
WRF_TIME_TARGET = 1.25  # times as long as WRF's own DFI
WRF_DISK_TARGET = 12  # times the size of wrfinput


class Case(NamedTuple):
    """A case is one series of `make_series`, and the tool that dfitool is measured against."""

    form: str
    levels: int  # or 0, for many small variables
    peer: str
    target: float  # how many times as fast as the peer


CASES = {
    "netcdf3": Case("netcdf3", 30, "ncra", 3.5),
    "netcdf4": Case("netcdf4", 30, "ncra", 3),  # an unlimited time, and the default chunks
    "deflate": Case("deflate", 30, "ncra", 3.5),
    "large3": Case("netcdf3", 300, "cat", 1 / 1.5),
    "large4": Case("netcdf4", 300, "cat", 1 / 2),
    "many3": Case("netcdf3", 0, "ncra", 1.3),
    "many4": Case("netcdf4", 0, "ncra", 2),
    "history": Case("history", 30, "ncra", 3.5),
    "grib": Case("grib", 30, "cdo", 6),
    "fa": Case("fa", 30, "falfilfa4py", 20),
    "grid": Case("grid", 16, "plain", 1 / 5),  # --selective-on-grids
}


def verdict(is_met: bool) -> str:
    """Return the word that the report shows for a target."""
    return "met" if is_met else "MISSED"


def peer_command(peer: str, paths: list[Path], output: Path) -> list:
    """Return the command with which `peer` does the filter's job, or the nearest that it can."""
    list_weights = [DFITOOL, "weights", *SETTINGS, "--format", "list"]
    weights = subprocess.run(
        list_weights, check=True, capture_output=True, text=True
    ).stdout.strip()
    return {
        "ncra": ["ncra", "-O", "-w", weights, *paths, output],
        "cat": ["cat", *paths],
        # CDO has no weights in time, so it gets the easier job of a plain mean.
        "cdo": ["cdo", "-s", "-O", "timmean", "-cat", "[", *paths, "]", output],
        "plain": [DFITOOL, "filter", *paths, *SETTINGS, "-q", "-O", "-o", output],
        "falfilfa4py": [*FA_LIBRARY, weights, output, *paths],
    }[peer]


def other_commands(folder: Path, output: Path) -> dict[str, list]:
    """Return, by label, the other dfitool commands that are timed on the series in `folder`."""
    writing = [*SETTINGS, "-q", "-O", "-o", output]
    return {
        "idfi": [DFITOOL, "idfi", "--analysis-run", folder, "--guess-run", folder, *writing],
        "RDFIS": [DFITOOL, "filter", folder, *writing, *SELECTIVE],
        "running": [DFITOOL, "filter", folder, *writing, "--running", "--set", "NSTDFI=17"],
        "noise": [DFITOOL, "noise", folder, "-v", "t"],
        "spectrum": [DFITOOL, "spectrum", folder, "-v", "t", *SETTINGS],
    }


def memory_report(command: list) -> str:
    """Run a command, and return its peak memory with the verdict on it, if it could be measured."""
    peak = peak_megabytes(command)
    return f"{peak:6.0f} MB: {verdict(peak < MEMORY_TARGET)}" if peak else ""


def check_agreement(ours: Path, theirs: Path) -> None:
    """Fail unless the two outputs agree on a sample of humidity, so that both did the same job."""
    with netCDF4.Dataset(ours) as our_file, netCDF4.Dataset(theirs) as their_file:
        name = "q" if "q" in their_file.variables else "QVAPOR"
        found, expected = our_file[name][0, -1], their_file[name][0, -1]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def bench_case(scratch: Path, name: str, rounds: int | None) -> None:
    """Make the series of the case called `name`, print its times and memory, and remove it."""
    case = CASES[name]
    if case.form == "history" and not RECORDED.is_dir():
        print(f"\n{name}: skipped, because it needs {RECORDED}")
        return
    folder = scratch / "series"
    ours = scratch / "ours"
    theirs = scratch / "theirs"
    paths = make_series(folder, case.form, case.levels)
    print(f"\n{name}, {sum(path.stat().st_size for path in paths) / 1e9:.2f} GB", flush=True)
    commands = {
        "filter": [DFITOOL, "filter", folder, *SETTINGS, "-q", "-O", "-o", ours],
        case.peer: peer_command(case.peer, paths, theirs),
    }
    if name == "grid":
        commands["filter"] += [*SELECTIVE, "--selective-on-grids"]
    if name == "netcdf3":
        commands |= other_commands(folder, scratch / "other")
    median_seconds({"cat": ["cat", *paths]}, 2)  # warms the cache
    default_rounds = 9 if case.peer == "ncra" else 3
    times = median_seconds(commands, rounds or default_rounds)
    for label, seconds in times.items():
        memory = "" if label == case.peer else memory_report(commands[label])
        print(f"  {label:12}{seconds:7.2f} s {memory}")
    if case.peer == "ncra":
        check_agreement(ours, theirs)
    ratio = times[case.peer] / times["filter"]
    print(
        f"  {ratio:.2f} times as fast, target {case.target:.2f}: {verdict(ratio >= case.target)}",
        flush=True,
    )
    shutil.rmtree(folder)


def bench_wrf(scratch: Path, rounds: int | None) -> None:
    """Print the time of a whole initialisation with WRF beside WRF's own, and its peak on disk."""
    if "WRF_RUN" not in os.environ or not RECORDED.is_dir():
        print(f"\nwrf: skipped, because it needs {RECORDED}, and WRF_RUN to name wrf.exe's folder")
        return
    print("\nwrf, run --every 5 with NSTDFI=15", flush=True)
    ours = scratch / "wrf-ours"
    theirs = scratch / "wrf-theirs"
    for folder in (ours, theirs):
        make_run_folder(folder, Path(os.environ["WRF_RUN"]))
    written = scratch.absolute() / "wrf-written"
    written.mkdir()
    initial = ours / "wrfinput_d01"
    run = [DFITOOL, "run", "-n", ours / "namelist.input", initial, "--model", f"wrf:{ours}"]
    run += ["--every", "5", "-q", "-O", "-o", written / "initialised"]
    wrfinputs = peak_disk_bytes(run, written) / initial.stat().st_size
    start_wrf = 'cd "$0" && ulimit -s "$(ulimit -Hs)" && exec ./wrf.exe >log 2>&1'
    times = median_seconds({"run": run, "option 3": ["sh", "-c", start_wrf, theirs]}, rounds or 5)
    if not (theirs / "wrfinput_initialized_d01").exists():
        raise RuntimeError("WRF's own DFI wrote no initialised state.")
    for label, seconds in times.items():
        print(f"  {label:12}{seconds:7.2f} s")
    ratio = times["run"] / times["option 3"]
    time_verdict = verdict(ratio <= WRF_TIME_TARGET)
    disk_verdict = verdict(wrfinputs <= WRF_DISK_TARGET)
    print(f"  {ratio:.2f} times as long, target {WRF_TIME_TARGET}: {time_verdict}")
    print(f"  {wrfinputs:.1f} wrfinputs on disk, target {WRF_DISK_TARGET}: {disk_verdict}")


def bench_start(scratch: Path) -> None:
    """Print how long dfitool takes to start, and to read a namelist of a realistic size."""
    namelist = scratch / "fort.4"
    keys = "".join(f"  KEY{index}=.TRUE.,\n" for index in range(5))
    groups = "".join(f"&NAMOTHER{index}\n{keys}/\n" for index in range(250))
    namelist.write_text(f"{groups}&NAMDFI\n  NSTDFI=18,\n/\n&NAMRIP\n  TSTEP=600.,\n/\n")
    commands = {
        "import numpy": [sys.executable, "-c", "import numpy"],
        "--help": [DFITOOL, "--help"],
        "weights": [DFITOOL, "weights", "-n", str(namelist)],
    }
    targets = {"--help": 0.1, "weights": 0.35}
    print(f"Start-up, on {len(os.sched_getaffinity(0))} cores")
    for name, seconds in median_seconds(commands, 15).items():
        line = f"  {name:13}{seconds:6.3f} s"
        if name in targets:
            line += f", target {targets[name]} s: {verdict(seconds < targets[name])}"
        print(line)


def main() -> None:
    """Measure the start-up and the cases that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*CASES, "wrf"]
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--rounds", type=int, help="9 against ncra, 5 against WRF, and otherwise 3")
    parser.add_argument(
        "--folder", type=Path, default=Path("build"), help="needs 15 GB at 300 levels"
    )
    arguments = parser.parse_args()
    if absent := [tool for tool in ("ncra", "cdo") if not shutil.which(tool)]:
        parser.error(f"install {' and '.join(absent)} first")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=arguments.folder) as scratch:
        bench_start(Path(scratch))
        for name in arguments.cases:
            if name == "wrf":
                bench_wrf(Path(scratch), arguments.rounds)
            else:
                bench_case(Path(scratch), name, arguments.rounds)


if __name__ == "__main__":
    main()
