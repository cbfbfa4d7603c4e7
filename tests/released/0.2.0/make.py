"""How dfitool 0.2.0 wrote the files beside this one. They are never to be written again.

    PYTHONPATH=CHECKOUT_OF_0.2.0:tests:testdata python tests/released/0.2.0/make.py

The files of a work folder name the folder that they were made in, and so do two of their digests.
Here they have HERE, KEY and COMMAND instead. `placeholders` is that release's recipe for them, and
was checked against what it wrote.

Run as `make.py FORMAT INPUT OUTPUT DT STEPS`, this is also the model, under which every field
shrinks by a tenth in each step.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

WINDOW = "--set TSTEP=600 --set NSTDFI=1 --set TAUS=1800"
FORMATS = ("fa", "grib")
SCRIPT = '#!/bin/sh\nexec "$PYTHON" "$MODEL" "$@"\n'
LONG_AGO = 1_500_000_000  # the modification time of that script

SETTINGS = (
    "NEDFI=6, NTPDFI=4, RTDFI=600.0, RTDFIA=600.0, NSTDFI=1, NSTDFIA=1, TAUS=1800.0, TAUC=1200.0, "
    "RDFIS=0.0, LADIFH=.TRUE., NOFFSETDFI=0, QNORM_ADJUST_VOR=1.0, QNORM_ADJUST_DIV=1.0, "
    "QNORM_ADJUST_T=1.0, QNORM_ADJUST_Q=1.0, QNORM_ADJUST_LNSP=1.0, LDFI=.TRUE., LBIAS=.FALSE., "
    "LINCR=.FALSE., filter=dolph-chebyshev"
)
FIELDS = {"fa": ["S001TEMPERATURE", "SURFPRESSION"], "grib": ["t", "q"]}
LEG = (
    "Leg(name='forward', dt=600.0, steps=2, physics=True, diffusion=True, "
    "start_offset=0.0, start='2020-01-01T00:00:00')"
)


def command(name):
    return f"./model.sh {name} {{input}} {{output}} {{dt}} {{steps}}"


def run_in_work_folder(name):
    return (
        f"run state.{name} {WINDOW} --set NEDFI=6 --workdir legs_{name} --model '{command(name)}'"
    )


def digest(data):
    return hashlib.sha256(data).hexdigest()


def placeholders(name):
    """What each placeholder stands for in the current folder."""
    invocation = repr((shlex.split(command(name)), os.getcwd())).encode()
    identity = digest(invocation + hashlib.sha256(SCRIPT.encode()).digest())
    start = f"{digest(Path(f'state.{name}').read_bytes())} 1577836800.0"
    key = digest(ascii([SETTINGS, repr(FIELDS[name]), identity, start, LEG]).encode())
    return {"KEY": key, "COMMAND": digest(invocation), "HERE": os.getcwd()}


def model(name, start, output, dt, steps):
    from kits import KITS

    kit = KITS[name]
    fields = [kit.read(start, field) for field in (kit.field, kit.other)]
    Path(output).mkdir()
    for step in range(1, int(steps) + 1):
        path = f"{output}/step{step}"
        kit.write(path, step * float(dt), *(0.9**step * values for values in fields))


def main():
    from kits import KITS, SHAPE
    from support import noise

    here = Path(__file__).resolve()
    os.environ |= {"PYTHON": sys.executable, "MODEL": str(here)}
    os.chdir(tempfile.mkdtemp())
    Path("model.sh").write_text(SCRIPT)
    os.chmod("model.sh", 0o755)
    os.utime("model.sh", (LONG_AGO, LONG_AGO))
    for name in FORMATS:
        os.mkdir(f"run_{name}")
        for step in range(3):
            KITS[name].write(f"run_{name}/step{step}", 600 * step, *noise(2, *SHAPE, seed=step))
        shutil.copy(f"run_{name}/step0", f"state.{name}")
        of_run = f"filter {WINDOW} run_{name}"
        for line in [
            f"{of_run} -o filtered.{name}",
            f"{of_run} -o filtered_{name}.nc",
            f"{of_run} --set LBIAS=true --initial run_{name}/step1 -o bias.{name}",
            f"{run_in_work_folder(name)} -o from_legs.{name}",
        ]:
            subprocess.run([sys.executable, "-m", "dfitool", *shlex.split(line)], check=True)
        for placeholder, value in placeholders(name).items():
            assert value in Path(f"legs_{name}/leg-forward/leg.json").read_text(), placeholder
            for path in Path(f"legs_{name}").rglob("*.json"):
                path.write_text(path.read_text().replace(value, placeholder))
    shutil.copytree(".", here.parent, dirs_exist_ok=True, ignore=lambda *_: [".dfitool-lock"])


if __name__ == "__main__":
    if sys.argv[1:]:
        model(*sys.argv[1:])
    else:
        main()
