"""How dfitool 0.1.0 wrote the files beside this one. They are never to be written again.

    PYTHONPATH=CHECKOUT_OF_0.1.0:tests python tests/released/0.1.0/make.py

The records of legs name the folder that they were made in, and so do their keys. Here they have
HERE and KEY instead. `key` is that release's recipe, and was checked against the keys it wrote.
"""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

WINDOW = "--set TSTEP=600 --set NSTDFI=3 --set TAUS=3600"
MODEL = "./model.sh {input} {output} {dt} {steps} {physics} {diffusion} nam.{physics} cfg"
MODEL_FILES = ["model.sh", "nam.0", "nam.1", "cfg/model.nam"]
LONG_AGO = 1_500_000_000  # the modification time of those
RUNS = {
    "command": f"run state.nc {WINDOW} --workdir command --model '{MODEL}'",
    "builtin": f"run lam.nc {WINDOW} --workdir builtin",
}

SETTINGS = (
    "NEDFI=7, NTPDFI=4, RTDFI=600.0, RTDFIA=600.0, NSTDFI=3, NSTDFIA=3, TAUS=3600.0, TAUC=3600.0, "
    "RDFIS=0.0, LADIFH=.TRUE., NOFFSETDFI=0, QNORM_ADJUST_VOR=1.0, QNORM_ADJUST_DIV=1.0, "
    "QNORM_ADJUST_T=1.0, QNORM_ADJUST_Q=1.0, QNORM_ADJUST_LNSP=1.0, LDFI=.TRUE., LBIAS=.FALSE., "
    "LINCR=.FALSE., filter=dolph-chebyshev"
)
BUILTIN = (
    "built-in 0.1.0 ModelOptions(predictor_corrector=False, corrector_steps=1, "
    "trajectory_iterations=3, decentring=0.0, reference_margin=0.01, kappa=0.0, slhd=False, "
    "slhd_kappa=6.0, slhd_sensitivity=5.0, diffusion_time=3600.0, relaxation_points=8, "
    "drag=1e-07, saturation=0.01, latent_effect=250000.0) []"
)
LEGS = {
    "backward": "Leg(name='backward', dt=-600.0, steps=6, physics=False, diffusion=True, "
    "start_offset=0.0, start='2020-01-01T00:00:00')",
    "forward": "Leg(name='forward', dt=600.0, steps=6, physics=True, diffusion=True, "
    "start_offset=-1800.0, start='2019-12-31T23:30:00')",
}


def digest(data):
    return hashlib.sha256(data).hexdigest()


def key(workdir, leg):
    """For the files in the current folder."""
    if workdir == "command":
        program = hashlib.sha256(Path("model.sh").read_bytes()).digest()
        identity = digest(repr((shlex.split(MODEL), os.getcwd())).encode() + program)
        fields, initial = "['z']", "state.nc"
    else:
        identity = BUILTIN
        fields, initial = "['svo', 'sd', 'z', 'u_mean', 'v_mean', 'q']", "lam.nc"
    lineage = [SETTINGS, fields, identity, f"{digest(Path(initial).read_bytes())} 1577836800.0"]
    if leg == "forward":
        lineage += [path.name for path in Path(workdir).glob("leg-backward/attempt-*")]
    return digest(ascii([*lineage, LEGS[leg]]).encode())


def write_inputs():
    import linear_model
    import numpy as np
    from support import UNITS, noise, series, write

    from dfitool.models.lam import cases, files

    state = {"time": ("time", [0.0], {"units": UNITS}), "z": ("time nsp nc2", [noise(6, 2)])}
    write("state.nc", state, format="NETCDF3_CLASSIC")
    series("series.nc", noise(7, 2, 3), format="NETCDF3_CLASSIC")
    domain = cases.square_domain(6, 5e5)
    flow = cases.balanced(domain, 1e6 * cases.bump(domain, 0.5, 0.5, 6e5))
    flow[2] *= np.where(domain.inverse_laplacian == 0, 1, 2)  # out of balance
    files.write_states("lam4.nc", domain, {0.0: cases.moist_state(domain, flow, 0.5)}, "", False)
    subprocess.run(["nc4tonc3", "--quiet=1", "lam4.nc", "lam.nc"], check=True)
    os.remove("lam4.nc")
    os.mkdir("cfg")
    for name in MODEL_FILES:
        Path(name).write_text(
            '#!/bin/sh\nexec python "$MODEL" "$@"\n' if ".sh" in name else "&N /\n"
        )
        os.utime(name, (LONG_AGO, LONG_AGO))
    os.chmod("model.sh", 0o755)
    os.environ["MODEL"] = linear_model.__file__


def main():
    target = Path(__file__).resolve().parent
    os.chdir(tempfile.mkdtemp())
    write_inputs()
    for line in [
        f"weights {WINDOW} -o weights.nc",
        f"filter {WINDOW} series.nc -o filtered.nc",
        f"run state.nc {WINDOW} --set LBIAS=true -o bias.nc --model '{MODEL}'",
        *(f"{line} -o from_{name}.nc" for name, line in RUNS.items()),
    ]:
        subprocess.run([sys.executable, "-m", "dfitool", *shlex.split(line)], check=True)
    for path in Path().glob("*/leg-*/leg.json"):
        text, written = path.read_text(), json.loads(path.read_text())["key"]
        assert written == key(path.parts[0], path.parts[1].removeprefix("leg-")), path
        path.write_text(text.replace(written, "KEY").replace(os.getcwd(), "HERE"))
    shutil.copytree(".", target, dirs_exist_ok=True, ignore=lambda *_: [".dfitool-lock"])


if __name__ == "__main__":
    main()
