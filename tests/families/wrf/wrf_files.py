"""These helpers write small files and run folders like WRF's, and know the right answers."""

import json
import os
import sys
from datetime import timedelta
from pathlib import Path

import f90nml
import numpy as np
from linear_model import growth
from stand_in import BEGINS, DATE_PARTS, ENDS, HISTORY_TITLE, START, date_text, write_states
from support import ROOT, characters, dolph, noise, read, write

STEP, HALF_STEPS, HALF_SPAN, CUTOFF = 300, 3, 900, 1800
WEIGHTS = dolph(STEP, HALF_STEPS, CUTOFF)
RUN = "run wrf/wrfinput_d01 --model wrf:wrf"
RUN_NESTS = "run wrf/wrfinput_{domain} --model wrf:wrf"
PROGRAM = f"""#!{sys.executable}
import pathlib, sys
sys.path[:0] = {[str(ROOT / "tests"), str(Path(__file__).parent)]}
import stand_in
stand_in.main(pathlib.Path.cwd())
"""


def dated(prefix, seconds, copies=1):
    date = START + timedelta(seconds=seconds)
    return {f"{prefix}_{part}": [getattr(date, part)] * copies for part in DATE_PARTS}


def dfi_control(option):
    back, forward = {0: (0, 0), 1: (0, 2), 2: (1, 1), 3: (2, 1)}[option]
    stops = dated("dfi_bckstop", -back * HALF_SPAN) | dated("dfi_fwdstop", forward * HALF_SPAN)
    return {"dfi_opt": option, "dfi_cutoff_seconds": CUTOFF, **stops}


def write_namelist(path="namelist.input", option=3, **changes):
    """Write a namelist for up to three domains. A group that is changed to None is left out."""
    groups = {
        "time_control": {
            "run_hours": 6,
            **dated("start", 0, 3),
            **dated("end", 21600, 3),
            "input_from_file": [True] * 3,
            "history_interval": [60] * 3,
            "frames_per_outfile": [1] * 3,
        },
        "domains": {
            "time_step": STEP,
            "max_dom": 1,
            "parent_id": [0, 1, 2],
            "parent_time_step_ratio": [1, 3, 2],
        },
        "dfi_control": dfi_control(option),
        "physics": {"mp_physics": [4] * 3, "sf_surface_physics": [2] * 3},
        "dynamics": {"diff_opt": [1] * 3},
        "bdy_control": {"specified": [True, False, False]},
    }
    for name, keys in changes.items():
        if keys is None:
            del groups[name]
        else:
            groups[name] = groups.get(name, {}) | keys
    f90nml.Namelist(groups).write(path, force=True)
    return f"-n {path}"


def write_input(path, domain=1, seed=0, instant=0, names=("AL", "ALB")):
    names = ("U", "V", "MU", "MUB", "QCLOUD", "TSK", *names)
    fields = dict(zip(names, noise(len(names), 1, 4, 6, seed=10 * seed + domain), strict=True))
    fields["QCLOUD"] = np.abs(fields["QCLOUD"])
    return write_states(
        path,
        [instant],
        fields,
        TITLE=" OUTPUT FROM REAL_EM V4.3.3 PREPROCESSOR",
        GRID_ID=np.int32(domain),
        START_DATE=date_text(instant),
        SIMULATION_START_DATE=date_text(instant),
        GMT=np.float32(12),
        JULYR=np.int32(2020),
        JULDAY=np.int32(70),
    )


def write_boundaries(path, corners=(0, 10800), values=(0, 10.8)):
    """Write boundaries on which MU's western edge goes straight from each value to the next."""
    begins = characters(map(date_text, corners[:-1]))
    along_edge = np.ones((1, 1, 4), "f4")
    edges = {"MU_BXS": values[:-1], "MU_BTXS": np.diff(values) / np.diff(corners)}
    variables = {
        "Times": ("Time DateStrLen", begins),
        BEGINS: ("Time DateStrLen", begins),
        ENDS: ("Time DateStrLen", characters(map(date_text, corners[1:]))),
        **{
            name: ("Time bdy_width south_north", np.float32(edge).reshape(-1, 1, 1) * along_edge)
            for name, edge in edges.items()
        },
    }
    return write(path, variables, "NETCDF3_64BIT_OFFSET", unlimited="Time", TITLE="boundaries")


def run_folder(name="wrf", option=3, max_dom=1, habits="", **changes):
    """Make a folder in which the stand-in can run."""
    folder = Path(name)
    folder.mkdir()
    (folder / "wrf.exe").write_text(PROGRAM)
    (folder / "wrf.exe").chmod(0o755)
    (folder / "LANDUSE.TBL").write_text("grass\n")
    (folder / "HABITS.TBL").write_text(habits)
    changes["domains"] = {"max_dom": max_dom, **changes.get("domains", {})}
    write_namelist(folder / "namelist.input", option, **changes)
    for domain in range(1, max_dom + 1):
        write_input(folder / f"wrfinput_d0{domain}", domain)
    write_boundaries(folder / "wrfbdy_d01")
    return folder


def calls():
    """Return what the stand-in noted at each of its starts."""
    path = Path(os.environ["STAND_IN_CALLS"])
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def winds(path):
    return read(path, "U")[0] + 1j * read(path, "V")[0].astype(float)


def response(scheme, step=STEP, half_steps=HALF_STEPS, cutoff=CUTOFF):
    """Return the factor by which a scheme multiplies each of the stand-in's oscillators."""
    weights = dolph(step, half_steps, cutoff)
    half_span = step * half_steps
    elapsed = step * np.arange(2 * half_steps + 1.0)[:, np.newaxis]
    way_back = growth(-half_span, 0, 0)
    adiabatic = way_back * (weights @ growth(elapsed, 0, 0))
    forward = weights @ growth(elapsed, 1, 1)
    diabatic = way_back * forward
    centre = way_back * growth(half_span, 1, 1)
    return {
        1: adiabatic,
        2: diabatic,
        3: diabatic + 1 - centre,
        4: adiabatic * (diabatic + 1 - centre),
        5: diabatic + adiabatic * (1 - centre),
        6: forward,
        7: adiabatic * diabatic,
    }[scheme]


class Run:
    """This is a made-up run of WRF's, with `steps` steps from the time `start` on."""

    def __init__(self, start, steps, step=STEP, seed=0, names=("U",)):
        self.times = start + step * np.arange(steps + 1)
        self.values = np.float32(noise(steps + 1, 4, 6, seed=100 + seed))
        self.names = names
        self.attributes = {
            "TITLE": HISTORY_TITLE,
            "GRID_ID": np.int32(1),
            "DT": np.float32(step),
            "START_DATE": date_text(start),
            "SIMULATION_START_DATE": date_text(start),
        }

    def write_frames(self, folder="history", stem="wrfout_d01", **attributes):
        """Write a file for each step, over any that an earlier run left under its name."""
        Path(folder).mkdir(exist_ok=True)
        for count, instant in enumerate(self.times.tolist()):
            fields = dict.fromkeys(self.names, self.values[[count]])
            path = f"{folder}/{stem}_{date_text(instant)}"
            write_states(path, [instant], fields, [count], **self.attributes | attributes)
        return self


def write_together(path, *runs, xtime=None):
    """Write runs one after the other into a file, which has the attributes of the first."""
    times = np.concatenate([run.times for run in runs]).tolist()
    fields = dict.fromkeys(runs[0].names, np.concatenate([run.values for run in runs]))
    counts = [count for run in runs for count in range(len(run.times))]
    return write_states(path, times, fields, counts, xtime, **runs[0].attributes)
