"""File systems without locks or fsync, shared groups, full disks and CPU quotas."""

import os
import subprocess
from pathlib import Path

import netCDF4
import pytest
from numpy.testing import assert_allclose
from support import DFITOOL, WINDOW, filtered, leftovers, needs, noise, read, series

from dfitool.engine.cores import usable_cores

FILTER = f"filter {WINDOW} -O -o out.nc run.nc"
RUN = noise(7, 4)


def with_failing(call, error, **options):
    tracer = ["strace", "-fqq", "-o/dev/null", f"-etrace={call}", f"-einject={call}:error={error}"]
    command = [*tracer, *DFITOOL, *FILTER.split()]
    return subprocess.run(command, capture_output=True, text=True, **options)


@needs("strace")
@pytest.mark.parametrize(
    ("call", "error"),
    [("flock", "ENOLCK"), ("flock", 524), ("fsync", "EINVAL"), ("fsync", "ENOSYS")],
)
def test_a_file_system_that_lacks_a_call(call, error):
    series("run.nc", RUN, storage={"zlib": True})
    result = with_failing(call, error)
    assert result.returncode == 0, result.stderr
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


@needs("strace")
@pytest.mark.parametrize(
    ("error", "words"),
    [("EIO", "Input/output error. No"), ("ENOSPC", "free space"), ("EDQUOT", "your quota")],
)
def test_a_sync_that_truly_fails(error, words):
    series("run.nc", RUN)
    result = with_failing("fsync", error)
    assert (result.returncode, Path("out.nc").exists(), leftovers()) == (1, False, [])
    assert words in result.stderr


@needs("strace")
def test_locks_that_the_user_insists_on():
    series("run.nc", RUN)
    result = with_failing("flock", "ENOLCK", env=os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"})
    assert "HDF5_USE_FILE_LOCKING=FALSE" in result.stderr


def test_a_file_that_its_writer_holds_open():
    with netCDF4.Dataset(series("run.nc", RUN), "a"):
        result = subprocess.run([*DFITOOL, *FILTER.split()], capture_output=True, text=True)
    assert "run.nc is still open for writing" in result.stderr


def test_the_model_keeps_its_own_locks():
    series("run.nc", RUN[:1], [0.0])
    model = "sh -c 'echo ${HDF5_USE_FILE_LOCKING-unset}; false'"
    command = [*DFITOOL, "run", "run.nc", *WINDOW.split(), "-o", "out.nc", "--model", model]
    assert "| unset" in subprocess.run(command, capture_output=True, text=True).stderr


def test_overwriting_keeps_the_group(cli):
    others = [4321] if os.geteuid() == 0 else sorted(set(os.getgroups()) - {os.getegid()})
    if not others:
        pytest.skip("this user is in only one group")
    series("run.nc", RUN)
    Path("out.nc").touch(0o640)
    os.chown("out.nc", -1, others[0])
    cli(FILTER)
    assert (os.stat("out.nc").st_gid, os.stat("out.nc").st_mode & 0o777) == (others[0], 0o640)


def test_an_output_larger_than_the_free_space_is_refused_at_once(cli, monkeypatch):
    series("run.nc", noise(7, 10_000))
    monkeypatch.setattr(
        os, "statvfs", lambda _: os.statvfs_result((1000, 1000, 99, 50, 50) + (0,) * 5)
    )
    assert "needs 80 kB, and the disk has 50 kB free" in cli.error(FILTER)
    cli(f"{FILTER} --deflate 1")


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/job", {"cpu.max": "400000 100000", "job/cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 8),
        (
            "3:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
            4,
        ),
        (
            "3:cpu:/docker/ab",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "25000"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_cpu_quotas(monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": groups}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert usable_cores(Path()) == cores
