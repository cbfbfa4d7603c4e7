import json
import shlex
import shutil
import signal
import subprocess
import sys
import weakref
from pathlib import Path

import linear_model
import numpy as np
import psutil
import pytest
from linear_model import LinearModel, as_pairs, growth, write_leg
from linear_schemes import factor
from numpy.testing import assert_allclose, assert_array_equal
from support import DFITOOL, UNITS, WINDOW, leftovers, noise, read, wait_until, write

import dfitool
from dfitool.models.command import Command

KEYS = {"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600}
A, G = noise(6, 2, seed=1), noise(6, 2, seed=2)
ARGUMENTS = "{input} {output} {dt} {steps} {physics} {diffusion}"
MODEL = f"{shlex.join([sys.executable, linear_model.__file__])} {ARGUMENTS}"
RUN = f"run a.nc {WINDOW} -O -o out.nc"


def write_state(path, values):
    more = {"zs": ("nsp", np.arange(6.0))}
    write(path, {"time": ("time", [0.0], {"units": UNITS}), "z": ("time nsp nc2", [values])} | more)


@pytest.fixture(autouse=True)
def states(in_scratch_folder):
    write_state("a.nc", A)
    write_state("g.nc", G)


@pytest.fixture
def legs_run(monkeypatch):
    """Runs the command's model in this process, which is quicker, and lists its legs."""
    names = []

    def run(self, leg, start, output, log):
        names.append(leg.name)
        write_leg(
            start, output, leg.dt, leg.steps, leg.physics, leg.diffusion, habit=self._words[-1]
        )

    monkeypatch.setattr(Command, "run", run)
    return names


def times(pairs, by):
    return as_pairs((pairs @ [1, 1j]) * by)


@pytest.mark.parametrize("scheme", range(1, 8))
@pytest.mark.parametrize(("backward_step", "diffusion"), [(600, True), (300, False)])
def test_each_scheme_matches_its_closed_form(legs_run, scheme, backward_step, diffusion):
    backward_step = 600 if scheme == 1 else backward_step
    configuration = dfitool.configure(
        overrides=KEYS | {"NEDFI": scheme, "RTDFIA": backward_step, "LADIFH": diffusion}
    )
    expected, model = times(A, factor(scheme, backward_step, diffusion)), LinearModel()
    assert_allclose(dfitool.initialise({"z": A}, model, configuration)["z"], expected, atol=1e-12)
    for kind, name in ((LinearModel(), "object.nc"), ("model {input} {output}", "command.nc")):
        dfitool.run("a.nc", name, configuration, model=kind)
        assert_allclose(read(name)[0], expected, atol=1e-12)
        assert read(name, "time").tolist() == [1800 if scheme == 6 else 0]
        assert_array_equal(read(name, "zs"), np.arange(6))
    assert legs_run == [leg.name for leg in model.legs]
    assert len(set(legs_run)) == len(legs_run) == {4: 4, 5: 5, 6: 1}.get(scheme, 2)
    assert not leftovers()


@pytest.mark.parametrize("scheme", [3, 5, 6, 7])
def test_incremental_dfi_in_one_step_and_in_two(cli, legs_run, scheme):
    line = f"run {WINDOW} --set NEDFI={scheme} --model 'm {ARGUMENTS}'"
    guess_then = times(G, growth(600, 1, 1) ** 3) if scheme == 6 else G
    expected = guess_then + times(A - G, factor(scheme))
    cli(f"{line} a.nc --guess g.nc -o one.nc")
    cli(f"{line} g.nc --set LBIAS=true -o bias.nc")
    cli(f"{line} a.nc --set LINCR=true --bias bias.nc -o two.nc")
    configuration = dfitool.configure(overrides=KEYS | {"NEDFI": scheme})
    in_memory = dfitool.initialise({"z": A}, LinearModel(), configuration, guess={"z": G})["z"]
    for result in (read("one.nc")[0], read("two.nc")[0], in_memory):
        assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize("scheme", range(1, 8))
@pytest.mark.parametrize("more", ["", "--set LBIAS=true --set NTPDFI=5 --set RDFIS=900"])
def test_run_equals_the_plans_commands_run_by_hand(cli, legs_run, scheme, more):
    settings = f"{WINDOW} --set NEDFI={scheme} {more}"
    shutil.copy("a.nc", "initial.nc")
    plan = cli.json(f"plan {settings}")
    printed = [
        line
        for line in cli(f"plan {settings}").stdout.splitlines()
        if line.startswith("  dfitool ")
    ]
    for stage, command in zip(plan["stages"], printed, strict=True):
        for leg in stage["legs"]:
            details = (leg[key] for key in ("dt", "steps", "physics", "diffusion"))
            write_leg(leg["start_file"], leg["output"], *details, record=leg["start_step"] or 0)
        cli(command.replace("dfitool", "", 1))
    cli(f"run a.nc {settings} --model 'm {ARGUMENTS}' -o out.nc")
    assert_allclose(read("out.nc"), read(command.split()[-1]), atol=1e-14)
    assert plan["cost"] == 3 * {1: 2, 2: 3, 3: 3, 4: 5, 5: 6, 6: 2, 7: 4}[scheme]


def test_scale_selective_runs_agree_in_memory_and_through_files(legs_run):
    configuration = dfitool.configure(overrides=KEYS | {"NTPDFI": 2, "RDFIS": 2000})
    dfitool.run("a.nc", "command.nc", configuration, model="m {input} {output}")
    dfitool.run("a.nc", "object.nc", configuration, model=LinearModel())
    degrees = np.triu_indices(3)[1][:, np.newaxis]
    wavenumbers = {"z": np.sqrt(degrees * (degrees + 1)) / 6_371_229}
    arrays = dfitool.initialise({"z": A}, LinearModel(), configuration, wavenumbers=wavenumbers)
    assert_allclose(read("object.nc"), read("command.nc"), atol=1e-14)
    assert_allclose(arrays["z"], read("command.nc")[0], atol=1e-14)


def test_a_plan_from_standard_input_spells_out_its_settings(cli):
    plan = cli.json("plan -n -", stdin="&NAMRIP TSTEP=450. /\n&NAMDFI NEDFI=2, NSTDFI=5 /")
    words = shlex.split(plan["stages"][0]["command"])
    assert cli.json("weights", *words[2 : words.index("--stage")])["settings"] == plan["settings"]


def test_states_of_a_model_object_are_not_stored():
    alive = []

    class Fresh:
        def run(self, state, leg):
            for _ in range(leg.steps):
                alive.append(weakref.ref(values := state["z"] + 1))
                assert sum(reference() is not None for reference in alive) <= 3
                yield {"z": values}

    dfitool.initialise({"z": A}, Fresh(), dfitool.configure(overrides={"TSTEP": 600}))
    assert len(alive) == 36


@pytest.mark.parametrize(
    ("states", "word"),
    [
        ([A] * 5, "too few"),
        ([A] * 7, "too many"),
        ([A, A * np.nan], "blew up at step 2"),
        ([A[:2]], "shape"),
        (None, "TypeError"),
    ],
)
def test_a_model_object_that_fails(states, word):
    class Broken:
        def run(self, state, leg):
            return ({"z": values} for values in states)

    with pytest.raises(dfitool.DfiError, match=f"Leg backward.*{word}"):
        dfitool.initialise({"z": A}, Broken(), dfitool.configure(overrides=KEYS))


@pytest.mark.parametrize("habit", ["no-step-0", "directory"])
def test_a_real_command(cli, habit):
    Path("odd $dir {dt}").mkdir()
    cli(f"run a.nc {WINDOW} -o 'odd $dir {{dt}}/out.nc' --model", f"{MODEL} {habit}")
    assert_allclose(read("odd $dir {dt}/out.nc")[0], times(A, factor(7)), atol=1e-12)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (f"{MODEL} too-few", ["too few steps", "23:00:00", "| the model has started"]),
        (f"{MODEL} wrong-times", ["1200 s apart"]),
        (f"{MODEL} wrong-way", ["wrong times"]),
        (f"{MODEL} nan", ["blew up at step 2", "| the model has started"]),
        (
            "sh -c 'echo {leg} {start} {dt} {steps} {physics} {diffusion} >&2; exit 4'",
            ["status 4", "| backward 2020-01-01T00:00:00 -600 6 0 1"],
        ),
        ("sh -c 'kill -SEGV $$'", ["signal 11"]),
        ("true", ["wrote nothing"]),
        ("mv {input} {output}", ["changed {input}"]),
        ("./absent", ["cannot be started"]),
    ],
    ids=range(9),
)
def test_a_command_that_fails(cli, model, words):
    message = cli.error(f"{RUN} --model", model)
    assert all(word in message for word in ["Leg backward", *words]), message
    assert not Path("out.nc").exists()
    assert not leftovers()


@pytest.mark.parametrize(
    ("more", "word"),
    [
        ("--model 'm {inptu}'", "Did you mean input"),
        ("--model m --set NEDFI=0", "weights"),
        ("--model m --set LINCR=T", "--bias"),
        ("--model m --boundaries g.nc", "built-in"),
        ("", "--model"),
    ],
)
def test_requests_that_are_refused_before_any_leg(cli, more, word):
    assert word in cli.error(f"{RUN} {more}")


def test_ldfi_off_runs_no_model(cli):
    assert "LDFI is off" in cli(f"{RUN} --model false --set LDFI=false").stderr
    assert_array_equal(read("out.nc")[0], A)


@pytest.mark.parametrize("ending", ["timeout", signal.SIGTERM, signal.SIGKILL])
def test_the_models_children_end_with_it(ending):
    model = "sh -c 'sleep 300 & echo $! > child.tmp; mv child.tmp child; wait'"
    more = ["--timeout", "1"] if ending == "timeout" else []
    process = subprocess.Popen(
        [*DFITOOL, *RUN.split(), "--model", model, *more], stderr=subprocess.PIPE, text=True
    )
    wait_until(Path("child").exists)
    child = int(Path("child").read_text())
    if ending != "timeout":
        process.send_signal(ending)
    assert ("timed out" in process.communicate()[1]) == (ending == "timeout")

    def has_ended():
        try:
            return psutil.Process(child).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended)
    assert ending == signal.SIGKILL or not leftovers()


def test_the_model_keeps_the_users_environment(cli, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert "| unset" in cli.error(
        f"{RUN} --model", "sh -c 'echo ${OPENBLAS_NUM_THREADS-unset}; false'"
    )


def test_a_run_resumes_after_a_kill():
    script = f"echo {{leg}} >> calls; {MODEL}"
    script += "; if [ {leg} = forward ] && mkdir killed; then kill -KILL $PPID; fi"
    command = [
        *DFITOOL,
        *RUN.split(),
        "--workdir",
        "work",
        "--model",
        shlex.join(["sh", "-c", script]),
    ]
    assert [subprocess.run(command).returncode for _ in range(2)] == [-signal.SIGKILL, 0]
    assert Path("calls").read_text().split() == ["backward", "forward", "forward"]
    assert_allclose(read("out.nc")[0], times(A, factor(7)), atol=1e-12)


def spoil(leg):
    path = next(Path(f"work/leg-{leg}").glob("*/output.nc"))
    path.write_bytes(path.read_bytes()[:-10])


@pytest.mark.parametrize(
    ("change", "more", "again"),
    [
        (lambda: None, "", []),
        (lambda: None, "--set TAUS=4000", ["backward", "forward"]),
        (lambda: write_state("a.nc", G), "", ["backward", "forward"]),
        (lambda: Path("model.py").write_text("new"), "", ["backward", "forward"]),
        (lambda: Path("model.nam").write_text("new"), "", ["backward", "forward"]),
        (lambda: spoil("forward"), "", ["forward"]),
        (lambda: spoil("backward"), "", ["backward", "forward"]),
        (lambda: Path("work/leg-forward/leg.json").write_text("{"), "", ["forward"]),
    ],
    ids=[
        "nothing",
        "settings",
        "input",
        "script",
        "model's file",
        "last leg",
        "first leg",
        "record",
    ],
)
def test_a_stale_leg_is_never_used(cli, legs_run, change, more, again):
    for name in ("model.py", "model.nam"):
        Path(name).write_text("old")
    line = f"{RUN} --workdir work --model 'python model.py --namelist=model.nam {ARGUMENTS}'"
    cli(line)
    legs_run.clear()
    change()
    cli(f"{line} {more}")
    assert legs_run == again
    assert json.loads(Path("work/leg-forward/leg.json").read_text())["format"] == 1


def test_a_work_folder_loses_nothing_of_the_users(cli, legs_run):
    Path("work/leg-backward").mkdir(parents=True)
    Path("work/leg-backward/notes").write_text("mine")
    assert "not dfitool's" in cli.error(f"{RUN} --workdir work --model m")
    assert Path("work/leg-backward/notes").read_text() == "mine"
