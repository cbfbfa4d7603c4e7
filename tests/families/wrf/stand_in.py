"""This program stands in for wrf.exe. It checks its folder, and then turns some oscillators.

U + iV is the oscillator of linear_model.py, with one frequency for each column. QCLOUD and TSK
grow under physics. The western edge of MU follows the boundaries, by a clock like WRF's. The words
in the table HABITS.TBL make it misbehave. Each start adds a line to the file STAND_IN_CALLS names.
"""

import json
import math
import os
import resource
import time
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

import f90nml
import netCDF4
import numpy as np
from linear_model import growth

START = datetime(2020, 3, 10, 12)
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
BEGINS = "md___thisbdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"
ENDS = "md___nextbdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"
HISTORY_TITLE = " OUTPUT FROM WRF V4.3.3 MODEL"
CLOUD_PER_SECOND = 1e-3
BLENDED_IN = 50  # A nest's MU and MUB gain this much when it opens.


class Fatal(Exception):
    pass


def require(condition, complaint):
    if not condition:
        raise Fatal(complaint)


def date_text(seconds):
    return f"{START + timedelta(seconds=math.floor(seconds)):%Y-%m-%d_%H:%M:%S}"


def seconds_of(characters):
    date = datetime.strptime(characters.tobytes().decode(), "%Y-%m-%d_%H:%M:%S")
    return int((date - START).total_seconds())


def write_states(path, times, fields, counts=None, xtime=None, **attributes):
    """Write a file shaped like WRF's. `times` and `xtime` are in seconds after START."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"DX": np.float32(30000), "DY": np.float32(30000), **attributes})
        dimensions = {"Time": None, "DateStrLen": 19, "south_north": 4, "west_east": 6}
        for name, size in dimensions.items():
            file.createDimension(name, size)
        columns = {
            "Times": ("S1", ("DateStrLen",), [list(date_text(instant)) for instant in times]),
            "XTIME": ("f4", (), np.array(times if xtime is None else xtime, float) / 60),
            "ITIMESTEP": ("i4", (), range(len(times)) if counts is None else counts),
            **{name: ("f4", ("south_north", "west_east"), fields[name]) for name in fields},
        }
        for name, (datatype, shape, _) in columns.items():
            file.createVariable(name, datatype, ("Time", *shape)).MemoryOrder = "XY "
        file["XTIME"].units = f"minutes since {START}"
        for name, (datatype, _, values) in columns.items():
            file[name][: len(times)] = np.array(values, datatype)
    return Path(path)


class Leg:
    """This is one start of the program, as the namelist in `folder` sets it up."""

    def __init__(self, folder):
        self.folder = folder
        self.groups = f90nml.read(folder / "namelist.input")
        self.domains = range(1, self.key("max_dom") + 1)
        self.start = self.date("start")
        self.is_backward = self.key("dfi_opt", default=0) == 2
        fraction = Fraction(self.key("time_step_fract_num"), self.key("time_step_fract_den"))
        if self.is_backward:
            self.step = fraction - self.key("time_step_dfi")
            self.end = self.date("dfi_bckstop")
        else:
            self.step = fraction + self.key("time_step")
            self.end = self.date("end")

    def key(self, name, domain=1, default=None):
        for group in self.groups.values():
            values = group.get(name, [])
            values = values if isinstance(values, list) else [values]
            if len(values) >= domain:
                return values[domain - 1]
        require(default is not None, f"no {name} for domain {domain}")
        return default

    def date(self, prefix, domain=1):
        date = datetime(*(self.key(f"{prefix}_{part}", domain) for part in DATE_PARTS))
        return int((date - START).total_seconds())

    def named(self, key, domain=1, instant=0):
        date = date_text(instant)
        if self.key("nocolons", default=False):
            date = date.replace(":", "_")
        name = self.key(key).replace("<domain>", f"{domain:02}").replace("<date>", date)
        return self.folder / name

    def times(self, domain):
        ratio = 1
        while domain > 1:
            ratio *= self.key("parent_time_step_ratio", domain)
            domain = self.key("parent_id", domain)
        steps = math.ceil((self.end - self.start) / self.step) * ratio
        return [self.start + self.step * step / ratio for step in range(steps + 1)]

    def check(self):
        require((self.folder / "LANDUSE.TBL").is_file(), "cannot open LANDUSE.TBL")
        require(not self.key("restart", default=False), "there is no restart file")
        require(self.key("dfi_opt", default=0) in (0, 2), "this DFI would filter by itself")
        for unit in ("days", "hours", "minutes", "seconds"):
            require(not self.key(f"run_{unit}", default=0), f"run_{unit} outranks the end")
        if self.is_backward:
            require(self.key("dfi_write_dfi_history"), "the backward leg is not written")
            require(self.date("dfi_fwdstop") == self.end, "a forward leg would follow")
            require(self.date("end") == self.start, "a forecast would follow")
        for domain in self.domains:
            times = self.times(domain)
            require(self.date("start", domain) == self.start, "a nest starts late")
            require(domain == 1 or self.date("end", domain) > self.start, "a nest never opens")
            require(self.key("frames_per_outfile", domain) > len(times), "too few frames")

    def history_steps(self, domain):
        """Return the steps that are written: each is the first at which the interval has passed."""
        interval = 60 * self.key("history_interval", domain)
        interval += self.key("history_interval_s", domain)
        require(interval > 0, "there is no history")
        due = [abs(instant - self.start) // interval for instant in self.times(domain)]
        return [step for step, count in enumerate(due) if step == 0 or count > due[step - 1]]

    def removed_fields(self, domain):
        lines = (self.folder / self.key("iofields_filename", domain)).read_text().splitlines()
        require(all(len(line) <= 256 for line in lines), "a line of the field list is too long")
        return {name for line in lines for name in line.removeprefix("-:h:0:").split(",")}

    def western_edge(self):
        """Return the boundary's value after each step, as WRF's clock makes it."""
        clock = 0
        edge = []
        for now in self.times(1)[:-1]:
            path = self.named("bdy_inname", instant=now)
            require(path.exists(), f"cannot open {path.name}")
            with netCDF4.Dataset(path) as file:
                begins, ends = (list(map(seconds_of, file[name][:])) for name in (BEGINS, ENDS))
                due = [record for record, end in enumerate(ends) if now < end]
                require(due, "the boundaries have run out")
                record = 0 if self.is_backward else due[0]
                require(self.is_backward or begins[record] <= now, "the boundaries begin late")
                clock = self.step + (0 if now == begins[record] else clock)
                edge.append(file["MU_BXS"][record, 0] + float(clock) * file["MU_BTXS"][record, 0])
        return edge

    def integrate(self, domain):
        """Return a domain's fields at all of its steps."""
        with netCDF4.Dataset(self.named("input_inname", domain)) as file:
            require(seconds_of(file["Times"][0]) == self.start, "the input is of another time")
            require(domain == file.GRID_ID, "the input is of another domain")
            given = {name: file[name][0].data for name in ("U", "V", "MU", "MUB", "QCLOUD", "TSK")}
        has_microphysics = self.key("mp_physics", domain) > 0
        physics = has_microphysics and not self.is_backward
        diffusion = self.key("diff_opt", domain) > 0 and not self.is_backward
        elapsed = (np.array(self.times(domain), float) - self.start).reshape(-1, 1, 1)
        winds = (given["U"] + 1j * given["V"]) * growth(elapsed, physics, diffusion)
        fields = {name: values + 0 * elapsed for name, values in given.items()}
        fields |= {"U": winds.real, "V": winds.imag}
        for name in ("QCLOUD", "TSK"):
            fields[name] += physics * CLOUD_PER_SECOND * elapsed
        if not has_microphysics:
            del fields["QCLOUD"]
        if domain > 1:
            fields["MU"] += BLENDED_IN
            fields["MUB"] += BLENDED_IN
        elif self.key("specified", default=False):
            fields["MU"][1:, :, 0] = self.western_edge()
        return fields

    def write_history(self, domain, habits):
        fields = self.integrate(domain)
        times = self.times(domain)
        records = self.history_steps(domain)
        removed = self.removed_fields(domain)
        if "too-few" in habits:
            records.pop()
        elif "wrong-times" in habits:
            times = [2 * instant - self.start for instant in times]
        elif self.is_backward:
            records += [records[-1], 0]  # These begin a forward leg and a forecast of no length.
        if f"nan-in-{domain}" in habits:
            fields["U"][2:] = np.nan
        if f"no-history-of-{domain}" not in habits:
            write_states(
                self.named("history_outname", domain, self.start),
                [times[record] for record in records],
                {name: values[records] for name, values in fields.items() if name not in removed},
                TITLE=HISTORY_TITLE,
                GRID_ID=np.int32(domain),
            )


def note_call(leg):
    call = {
        "namelist": leg.groups.todict(),
        "links": sorted(path.name for path in leg.folder.iterdir() if path.is_symlink()),
        "pid": os.getpid(),
        "stack": resource.getrlimit(resource.RLIMIT_STACK),
    }
    with open(os.environ["STAND_IN_CALLS"], "a") as file:
        file.write(json.dumps(call) + "\n")


def main(folder):
    """Run in `folder`. As with WRF, the status is 0 even after a fatal error."""
    habits = (folder / "HABITS.TBL").read_text().split()
    leg = Leg(folder)
    note_call(leg)
    # WRF writes these without asking, and so through any link of the same name.
    for name in ("namelist.output", "fort.88", "rsl.out.0000"):
        (folder / name).write_text("the stand-in was here\n")
    if "hang" in habits:
        time.sleep(100)
    rank = 0
    try:
        leg.check()
        for domain in leg.domains:
            leg.write_history(domain, habits)
        last_words = "stopping" if "silent" in habits else "wrf: SUCCESS COMPLETE WRF"
    except Fatal as complaint:
        rank = 2
        last_words = f"{'-' * 14} FATAL CALLED {'-' * 14}\n{complaint}\n{'-' * 43}"
    if "mpi" in habits:
        (folder / f"rsl.error.{rank:04}").write_text(f"{last_words}\n")
    else:
        print(last_words)
