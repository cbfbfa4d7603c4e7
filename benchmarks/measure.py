"""These functions measure the time, the memory and the disk space of whole processes."""

import os
import stat
import statistics
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil


def seconds(command: list[str]) -> float:
    """Run a command once, and return how long it took by the wall clock."""
    os.sync()  # or it would wait for the previous command's output to reach the disk
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def median_seconds(commands: dict[str, list[str]], rounds: int) -> dict[str, float]:
    """Run each command `rounds` times, and return its median time under its label.

    The commands take turns, so that a busy moment on the machine hits them all.
    """
    times = [{name: seconds(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in commands}


def peak_megabytes(command: list[str]) -> float:
    """Run a command once, and return the most resident memory that it was seen to use."""
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e6


def peak_disk_bytes(command: list[str], folder: Path) -> int:
    """Run a command once, and return the most bytes that the files in `folder` were seen to hold.

    The command's temporary files go to `folder` too. Symbolic links count for nothing.
    """
    environment = os.environ | {"TMPDIR": str(folder)}
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    peak = 0
    while process.poll() is None:
        peak = max(peak, _bytes_in(folder))
        time.sleep(0.005)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak


def _bytes_in(folder: Path) -> int:
    size_by_inode = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # The command removes files meanwhile.
                status = Path(parent, name).lstat()
                if stat.S_ISREG(status.st_mode):
                    size_by_inode[status.st_ino] = status.st_size
    return sum(size_by_inode.values())
