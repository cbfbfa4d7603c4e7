"""This module counts the cores that a batch system or a container leaves to the process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

#: These files give a group's quota and then its period: one in cgroup v2, and two in v1.
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
#: These are the topmost groups of v2 and v1, written as /proc/self/cgroup would write them.
_TOP_GROUPS = ("0::/", "1:cpu:/")


def usable_cores(root: Path = Path("/")) -> int:
    """Return how many cores this process may use. /proc and /sys are looked for under `root`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """Yield each processor quota that applies to this process, rounded up to whole cores."""
    for folder in _group_folders(root):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # the file is absent, or says "max"
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _group_folders(root: Path) -> Iterator[Path]:
    """Yield the folders that may hold this process's control groups, or any group above them.

    In a container, only the topmost may exist.
    """
    lines = list(_TOP_GROUPS)
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for mount in _mounts(controllers):
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / mount / level


def _mounts(controllers: str) -> set[str]:
    """Return the folders of /sys/fs/cgroup in which these controllers may set a processor quota."""
    if not controllers:  # cgroup v2 names none
        return {"", "unified"}
    if "cpu" in controllers.split(","):
        return {controllers, "cpu"}
    return set()
