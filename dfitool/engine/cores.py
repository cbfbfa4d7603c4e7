"""How many cores a batch system's binding or a container's quota leaves to this process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])  # cgroup v2, and v1


def usable_cores(root: Path = Path("/")) -> int:
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([bound or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    for folder in _groups(root):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _groups(root: Path) -> Iterator[Path]:
    """Its control groups and all above them. In a container only the topmost may be there."""
    lines = ["0::/", "1:cpu:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or "cpu" in controllers.split(","):
            group = Path(path.lstrip("/"))
            for mount in {controllers, "cpu" if controllers else "unified"}:
                yield from (root / "sys/fs/cgroup" / mount / g for g in (group, *group.parents))
