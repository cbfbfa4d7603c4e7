"""These tests run WRF itself. WRF_RUN names a folder with wrf.exe and its tables."""

import os
import shutil
import subprocess
from datetime import datetime, timedelta
from pathlib import Path

import f90nml
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import SHARED, needs_shared, read

from dfitool.families.wrf.leg_namelist import LegTiming

pytestmark = [
    needs_shared,
    pytest.mark.skipif("WRF_RUN" not in os.environ, reason="WRF_RUN names no folder with wrf.exe"),
]

START = datetime(2020, 3, 10, 12)
PROGNOSTIC = ("U", "V", "THM", "MU", "PH", "QVAPOR")
RUN = "run -n wrf/namelist.input wrf/wrfinput_d01 --model wrf:wrf"


def dated(prefix, minutes, copies=None):
    date = START + timedelta(minutes=minutes)
    parts = ("year", "month", "day", "hour", "minute", "second")
    values = {f"{prefix}_{part}": getattr(date, part) for part in parts}
    return {key: [value] * copies for key, value in values.items()} if copies else values


def dfi(option, back, forward, **more):
    stops = dated("dfi_bckstop", -back) | dated("dfi_fwdstop", forward)
    return {"dfi_opt": option, "dfi_write_dfi_history": False, **stops, **more}


def folder(name, case="case", domains=1, files=(), **groups):
    """Make a run folder of a recorded case, with some keys changed and some files replaced."""
    place = Path(name)
    place.mkdir()
    for path in Path(os.environ["WRF_RUN"]).absolute().iterdir():
        if not path.name.startswith(("namelist", "wrfinput", "wrfbdy", "wrfout", "wrfrst", "rsl")):
            (place / path.name).symlink_to(path)
    source = SHARED / "wrf" / case
    recorded = {path.name: path for path in source.glob("wrf[ib]*_d0?") if "ized" not in path.name}
    for file_name, path in (recorded | dict(files)).items():
        shutil.copyfile(path, place / file_name)
    namelist = f90nml.read(source / "namelist.input")
    namelist["domains"]["max_dom"] = domains
    namelist["domains"].update(groups.pop("steps", {}))
    for group, keys in groups.items():
        namelist[group].update(keys)
    namelist.write(place / "namelist.input")
    return place


def wrf(place):
    subprocess.run("ulimit -s $(ulimit -Hs); ./wrf.exe >log 2>&1", shell=True, cwd=place)
    logs = [place / "log", *place.glob("rsl.error.0000")]
    assert any("SUCCESS COMPLETE WRF" in log.read_text() for log in logs)
    return place


def forecast(name, case, minutes, files, domains=1, start=0, **groups):
    times = dated("start", start, 2) | dated("end", start + minutes, 2)
    times |= {"frames_per_outfile": [1000, 1000], "history_outname": "history_d<domain>"}
    groups = {"time_control": times, "dfi_control": {"dfi_opt": 0}, **groups}
    return wrf(folder(name, case, domains, files, **groups))


def noise_in(history, step):
    """Return the mean of |dMU/dt| in hPa per three hours."""
    return np.abs(np.diff(read(history, "MU").astype(float), axis=0)).mean() / step * 108


def misfit(ours, theirs, initial, names=PROGNOSTIC):
    """Return the largest distance of two results, as a share of the change that the second made."""

    def share(name):
        found, expected, before = (read(p, name)[0].astype(float) for p in (ours, theirs, initial))
        return np.linalg.norm(found - expected) / np.linalg.norm(expected - before)

    return max(map(share, names))


def report(label, value):
    print(f"\nMEASURED {label}: {value:.4g}")
    return value


def test_option_2_is_wrfs_own_and_the_folder_is_untouched(cli):
    place = folder("wrf", dfi_control=dfi(2, 16, 16))
    own = wrf(folder("own", dfi_control=dfi(2, 16, 16))) / "wrfinput_initialized_d01"
    before = {path: path.stat().st_mtime_ns for path in place.iterdir()}
    cli(f"{RUN} -o out")
    assert {path: path.stat().st_mtime_ns for path in place.iterdir()} == before
    assert 0 < report("option 2", misfit("out", own, place / "wrfinput_d01")) < 2e-3


def test_scheme_7_is_quieter_than_option_3(cli):
    keys = {"dfi_control": dfi(3, 60, 30)}
    folder("wrf", "nested", **keys)
    cli(f"{RUN} -o out")
    starts = {
        "raw": "wrf/wrfinput_d01",
        "option 3": wrf(folder("own", "nested", **keys)) / "wrfinput_initialized_d01",
        "scheme 7": "out",
    }
    noise = {
        name: report(
            name, noise_in(forecast(name, "nested", 60, {"wrfinput_d01": p}) / "history_d01", 120)
        )
        for name, p in starts.items()
    }
    assert 12 < noise["raw"] < 13
    assert 0.6 < noise["scheme 7"] / noise["option 3"] < 0.85


def test_every_fifth_state_is_as_quiet_and_is_all_that_wrf_writes(cli):
    folder("wrf", "nested", dfi_control=dfi(3, 60, 30))
    cli(f"{RUN} --every 5 --workdir legs -o out")
    after = forecast("after", "nested", 60, {"wrfinput_d01": "out"})
    assert 1.7 < report("every 5", noise_in(after / "history_d01", 120)) < 2.1
    (history,) = Path("legs").glob("leg-forward/*/output.nc")
    with netCDF4.Dataset(history) as file:
        assert len(file["Times"]) == 7
        assert not {"PHB", "TSK", "XLAT", "CLDFRA"} & set(file.variables)
    assert 2 < history.stat().st_size / Path("wrf/wrfinput_d01").stat().st_size < 5


def test_wrf_starts_from_both_domains_and_the_nest_is_quiet(cli):
    keys = {"dfi_control": dfi(3, 60, 30)}
    folder("wrf", "nested", 2, **keys)
    own = wrf(folder("option 3", "nested", 2, **keys))
    cli("run -n wrf/namelist.input wrf/wrfinput_{domain} --model wrf:wrf -o out_{domain}")
    noise = {}
    for name, stem in (("ours", "out"), ("own", own / "wrfinput_initialized")):
        files = {f"wrfinput_d0{n}": f"{stem}_d0{n}" for n in (1, 2)}
        place = forecast(name, "nested", 60, files, domains=2)
        noise[name] = report(f"nest, {name}", noise_in(place / "history_d02", 40))
        report(f"parent, {name}", noise_in(place / "history_d01", 120))
    assert 0.5 < noise["ours"] / noise["own"] < 0.85
    for name in ("MUB", "PHB", "HGT"):
        assert_allclose(read("out_d02", name), read("wrf/wrfinput_d02", name), rtol=1e-6)


@pytest.mark.parametrize("scheme", range(1, 8))
def test_every_scheme_lessens_the_noise(cli, scheme):
    folder("wrf", dfi_control={"dfi_opt": 0})
    shifted = "--shifted-boundaries later" if scheme == 6 else ""
    cli(f"{RUN} --set NEDFI={scheme} --set TAUS=2400 {shifted} -o out")
    files = {"wrfinput_d01": "out"} | ({"wrfbdy_d01": "later"} if shifted else {})
    after = forecast("after", "case", 30, files, start=20 if shifted else 0)
    raw = SHARED / "wrf/case/plain/wrfout_d01_2020-03-10_12:00:00"
    with netCDF4.Dataset(raw) as file:
        before = np.abs(np.diff(file["MU"][:16], axis=0)).mean() / 120 * 108
    # Scheme 3 adds, unfiltered, all that the model fails to undo on its way there and back.
    least, most = (0.5, 0.9) if scheme == 3 else (0.1, 0.35)
    assert least < report(f"scheme {scheme}", noise_in(after / "history_d01", 120) / before) < most


def test_the_guess_comes_back_when_it_is_the_analysis(cli):
    folder("wrf")
    cli(f"{RUN} --guess wrf/wrfinput_d01 --guess-boundaries wrf/wrfbdy_d01 -o out")
    for name in PROGNOSTIC:
        assert_array_equal(read("out", name), read("wrf/wrfinput_d01", name))


def boundaries_with_corners(target, minutes):
    """Write boundaries whose tendencies turn round at these minutes. Return MU's west edge."""
    shutil.copyfile(SHARED / "wrf/case/wrfbdy_d01", target)
    with netCDF4.Dataset(target, "a") as file:
        first = {name: np.array(values[0]) for name, values in file.variables.items()}
        seconds = 60.0 * np.array(minutes)
        signs = (-1) ** np.arange(len(seconds) - 1)
        travelled = np.concatenate([[0], np.cumsum(signs * np.diff(seconds))])
        travelled -= np.interp(0, seconds, travelled)
        for record, sign in enumerate(signs):
            for name, values in first.items():
                if values.dtype.kind == "S":
                    date = START + timedelta(seconds=seconds[record + ("next" in name)])
                    file[name][record] = np.array(list(f"{date:%Y-%m-%d_%H:%M:%S}"), "S1")
                elif "_BT" in name:
                    file[name][record] = sign * values
                else:
                    file[name][record] = (
                        values + travelled[record] * first[name.replace("_B", "_BT")]
                    )
    return lambda time: (
        first["MU_BXS"][0] + np.interp(time, seconds, travelled) * first["MU_BTXS"][0]
    )


@pytest.mark.parametrize(("whole", "halves"), [(120, 0), (112, 1)])
def test_the_boundaries_are_right_in_legs_that_cross_their_times(cli, whole, halves):
    steps = {"time_step": whole, "time_step_fract_num": halves, "time_step_fract_den": 2}
    folder("wrf", steps=steps, dfi_control={"dfi_opt": 0})
    west_edge = boundaries_with_corners("corners", [-60, -9, -4, 3, 4, 60])
    cli(f"{RUN} --set NSTDFI=4 --set TAUS=900 --boundaries corners --workdir legs -o out")
    step = whole + halves / 2
    for leg, times in (("backward", -step * np.arange(9)), ("forward", step * np.arange(-4, 5))):
        (history,) = Path("legs").glob(f"leg-{leg}/*/output.nc")
        expected = np.array([west_edge(time) for time in times])
        assert np.ptp(expected, axis=0).max() > 0.5
        assert_allclose(read(history, "MU")[1:9, :, 0], expected[1:], atol=2e-3)


def test_a_nest_with_a_fractional_step_runs(cli):
    folder("wrf", "nested", 2, steps={"time_step": 100}, dfi_control={"dfi_opt": 0})
    line = "run wrf/wrfinput_{domain} --model wrf:wrf --set NEDFI=1 --set NSTDFI=2 --set TAUS=400"
    result = cli.json(line + " -o out_{domain}")
    assert result["nests"][0]["settings"]["NSTDFI"] == 6
    assert 0 < np.abs(read("out_d02", "MU") - read("wrf/wrfinput_d02", "MU")).max() < 300


def test_a_nest_is_the_same_whether_wrf_or_dfitool_skips_the_steps(cli, monkeypatch):
    folder("wrf", "nested", 2, dfi_control=dfi(3, 8, 4))
    line = "run wrf/wrfinput_{domain} --model wrf:wrf --every 2"
    cli(line + " -o thinned_{domain}")
    monkeypatch.setattr(LegTiming, "steps_between_outputs", lambda self, ratio: 1)
    cli(line + " -o picked_{domain}")
    for name in PROGNOSTIC:
        assert_array_equal(read("thinned_d02", name), read("picked_d02", name))


def test_a_fatal_error_is_ours_too(cli):
    (folder("wrf") / "VEGPARM.TBL").unlink()
    message = cli.error(f"{RUN} -o out")
    assert "fatal error" in message
    assert "VEGPARM.TBL" in message
    assert not Path("out").exists()


def test_option_1_with_shifted_boundaries_goes_on_as_wrfs_own_forecast_does(cli):
    keys = dfi(1, 0, 16, dfi_write_dfi_history=True)
    times = dated("end", 20, 2) | {"frames_per_outfile": [1000, 1000]}
    own = wrf(folder("own", dfi_control=keys, time_control=times))
    cli(
        "filter -n own/namelist.input own/wrfout_d01_* --initial own/wrfinput_d01 -o out "
        "--boundaries own/wrfbdy_d01 --shifted-boundaries later"
    )
    initial = own / "wrfinput_d01"
    assert report("option 1", misfit("out", own / "wrfinput_initialized_d01", initial)) < 1e-3
    after = forecast("after", "case", 12, {"wrfinput_d01": "out", "wrfbdy_d01": "later"}, start=8)
    with netCDF4.Dataset(own / "wrfbdy_d01") as file:
        at_the_end = file["MU_BXS"][0, 0] + 1200 * file["MU_BTXS"][0, 0]
    assert_allclose(read(after / "history_d01", "MU")[-1, :, 0], at_the_end, atol=2e-3)


def test_filter_finds_the_leg_of_each_domain_in_wrfs_own_history(cli):
    times = dated("end", 4, 2) | {"frames_per_outfile": [1000, 1000]}
    own = wrf(folder("own", "nested", 2, time_control=times))
    for domain, most in ((1, 2e-4), (2, 0.05)):
        initial = own / f"wrfinput_d0{domain}"
        line = f"filter -n own/namelist.input --domain {domain} own/wrfout_d0{domain}_*"
        cli(f"{line} --initial {initial} -O -o out")
        share = misfit("out", own / f"wrfinput_initialized_d0{domain}", initial)
        assert report(f"filter, domain {domain}", share) < most


def test_wrf_restarts_from_filtered_restart_files(cli):
    every_step = dated("end", 26, 2) | {"restart_interval": 2}
    plain = wrf(folder("plain", dfi_control={"dfi_opt": 0}, time_control=every_step))
    keys = "--set LDFI=true --set NEDFI=6 --set NSTDFI=6 --set TAUS=1800"
    cli(f"filter -n plain/namelist.input {keys} plain/wrfrst_d01_* -o out")
    name = "wrfrst_d01_2020-03-10_12:14:00"
    noise = {}
    for label, start in (("raw", plain / name), ("filtered", "out")):
        times = dated("start", 14, 2) | dated("end", 40, 2) | {"restart": True}
        times |= {"frames_per_outfile": [1000, 1000], "history_outname": "history_d<domain>"}
        place = forecast(label, "case", 0, {name: start}, time_control=times)
        noise[label] = noise_in(place / "history_d01", 120)
    assert 0.1 < report("restart", noise["filtered"] / noise["raw"]) < 0.8
