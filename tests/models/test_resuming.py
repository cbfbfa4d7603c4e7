"""Which legs of a work folder are used again, and what is said about the others."""

import json
import os
import shlex
import shutil
import time
from pathlib import Path

import netCDF4
import pytest
from linear_model import write_leg
from support import UNITS, WINDOW, needs, noise, write

from dfitool.models.command import Command
from dfitool.models.protocol import Leg
from dfitool.models.workdir import stamps

BOTH = ["backward", "forward"]
FILES = ["m.nam", "nam.0", "nam.1", "my file", "cfg/m.nam", "cfg/a/b/deep", "bin/model", "far/x"]


def put(name, text="new"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def append(name):
    with open(name, "a") as file:
        file.write("more\n")


def edit_keeping_size_and_time(name):
    status = os.stat(name)
    put(name)
    os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))


def next_tick():
    """The clock that stamps files moves in steps of up to 10 ms."""
    time.sleep(0.012)


class Resumable:
    """Calls `run`. Instead of the command, a model in this process runs, and then `meanwhile`."""

    def __init__(self, cli):
        self.cli, self.legs, self.notes = cli, [], []
        self.meanwhile = lambda leg: None

    def __call__(self, model, more="-o out.nc", status=0):
        self.legs.clear()
        line = f"run a.nc {WINDOW} -O --workdir work {more} --model"
        said = self.cli(line, model, status=status).stderr
        self.notes = [
            line.partition(" again: ")[2] for line in said.splitlines() if "again:" in line
        ]
        return self.legs


@pytest.fixture
def run(cli, monkeypatch, tmp_path):
    write(
        "a.nc", {"time": ("time", [0.0], {"units": UNITS}), "z": ("time nsp nc2", noise(1, 6, 2))}
    )
    for name in FILES:
        put(name, "old")
    Path("bin/model").chmod(0o755)
    Path("cfg/link").symlink_to("../far")
    Path("cfg/loop").symlink_to(".")
    Path("cfg/knot").symlink_to("knot")
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path / "cfg"))
    monkeypatch.setenv("SETUP", "cfg")
    resumable = Resumable(cli)

    def run_leg(self, leg, start, output, log):
        resumable.legs.append(leg.name)
        write_leg(start, output, leg.dt, leg.steps, leg.physics, leg.diffusion)
        resumable.meanwhile(leg.name)

    monkeypatch.setattr(Command, "run", run_leg)
    return resumable


def as_in_first_release():
    """Leave in each record only what 0.1.0 knew, with its times."""
    for path in Path("work").glob("*/leg.json"):
        record, status = json.loads(path.read_text()), path.stat()
        kept = {key: record[key] for key in ("format", "key", "attempt", "contents")}
        path.write_text(json.dumps(kept | {"model_files": {}}))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    Path("work/.dfitool-writes.json").unlink()
    next_tick()


@pytest.mark.parametrize(
    ("model", "name"),
    [
        ("m nam.{physics}", "nam.0"),
        ("m -nm.nam", "m.nam"),
        ("m --files=nam.1,m.nam", "m.nam"),
        ("m --file='my file'", "my file"),
        ("m cfg", "cfg/a/b/deep"),
        ("m cfg", "cfg/link/x"),
        ("m .", "cfg/m.nam"),
        ("sh -c 'm <m.nam;true'", "m.nam"),
        ("sh -c 'true&&cat m.nam|m'", "m.nam"),
        ("sh -c 'm \"my file\"'", "my file"),
        ("sh -c 'm my\\ file'", "my file"),
        ("sh -c \"# don't\nm 'my file'\"", "my file"),
        ("""env bash -ec "sh -c 'm <m.nam; true'" """, "m.nam"),
        ("sh -c 'cd bin && ./model ../m.nam'", "bin/../m.nam"),
        ("sh -c 'm *.nam'", "m.nam"),
        ("sh -c 'm ${SETUP}/m.nam'", "cfg/m.nam"),
        ("sh -c 'm ${UNSET:-m.nam}'", "m.nam"),
        ("sh -c 'm ~/m.nam'", "cfg/m.nam"),
        ("sh -c 'm $(pwd)/m.nam'", "m.nam"),
        ("sh -c 'for n in 0 1; do m nam.$n; done'", "nam.1"),
        ("sh -c 'm \"$1\".nam' sh m", "m.nam"),
        ("sh -c 'm \"$(cat m.nam)\"'", "m.nam"),
        ("sh -c '. ./m.nam; true; model'", "bin/model"),
        ("bash -c 'm nam.{0,1}'", "nam.1"),
    ],
)
def test_every_way_to_name_a_file(run, model, name):
    run(model)
    put("unrelated" if model != "m ." else "m.nam", "old")
    assert run(model) == []
    edit_keeping_size_and_time(name)
    assert run(model) == BOTH
    assert run.notes == [f"{name} has changed.", "an earlier leg was run again."]


@pytest.mark.parametrize(
    "staging", ["cp m.nam fort.4", "cp -pf m.nam fort.4", "ln -sf m.nam fort.4"]
)
def test_a_file_that_the_script_stages_stands_for_its_source(run, staging):
    model = f"sh -c '{staging} && m fort.4'"
    run.meanwhile = lambda leg: put("fort.4", leg)
    assert (run(model).copy(), run(model)) == (BOTH, [])
    append("m.nam")
    assert run(model) == BOTH


@pytest.mark.parametrize(
    "script",
    [
        "m nam.0; cp m.nam nam.0",
        "cp -n m.nam nam.0; m nam.0",
        "ln -s m.nam nam.0; m nam.0",
        "[ {physics} = 1 ] && cp m.nam nam.0; m nam.0",
        "$REFRESH && cp m.nam nam.0; m nam.0",
        "cp absent nam.0; m nam.0",
        "ln -sf ../nam.0 far/fort.4; m far/fort.4",
        'echo "cp m.nam nam.0"; m nam.0',
    ],
)
def test_a_file_that_may_not_be_staged_is_an_input(run, script):
    Path("far/fort.4").symlink_to("../nam.0")
    run(model := f"sh -c '{script}'")
    append("nam.0")
    assert run(model) == BOTH


@pytest.mark.parametrize(("name", "again"), [("LANDMASK", []), ("wdir", ["forward"])])
def test_an_old_leg_serves_unless_todays_fields_change_its_input(run, name, again):
    """0.1.0 filtered masks and directions, as -v does."""
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createVariable(name, "f8", ("time", "nsp")).units = "degrees"
        file[name][:] = 1

    def only_the_direction_moves(leg):
        (path,) = Path("work").glob(f"leg-{leg}/*/output.nc")
        with netCDF4.Dataset(path, "a") as file:
            own = file.createVariable(name, "f8", ("time", "nsp"))
            own.units, own[:] = "degrees", 1 + (name == "wdir") * noise(*own.shape)

    run.meanwhile = only_the_direction_moves
    run("m", f"-o out.nc -v z,{name}")
    as_in_first_release()
    assert (run("m").copy(), run("m")) == (again, [])


def relink():
    os.remove("cfg/link")
    os.symlink("../bin", "cfg/link")


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("model", "change", "again", "word"),
    [
        ("m nam.{physics}", lambda: put("nam.1"), ["forward"], "nam.1"),
        ("m nam.{physics}", lambda: os.remove("nam.0"), BOTH, "nam.0"),
        ("m extra.nam", lambda: put("extra.nam"), BOTH, "extra.nam"),
        ("m cfg", lambda: put("cfg/a/added"), BOTH, "cfg/a/added"),
        ("m cfg", lambda: os.remove("cfg/a/b/deep"), BOTH, "cfg/a/b"),
        ("m cfg", lambda: edit_keeping_size_and_time("cfg/m.nam"), BOTH, "cfg/m.nam"),
        ("m cfg", relink, BOTH, "cfg/link"),
    ],
)
def test_what_changes_vanishes_or_appears(run, is_old, model, change, again, word):
    next_tick()
    run(model)
    if is_old:
        as_in_first_release()
    assert run(model) == []
    next_tick()
    change()
    assert run(model) == again
    assert word in run.notes[0]


def test_loop_of_links_alone_in_a_folder_of_an_old_record(run):
    put("only/gone")
    Path("only/knot").symlink_to("knot")
    next_tick()
    run("m only")
    as_in_first_release()
    os.remove("only/gone")
    assert run("m only") == BOTH
    assert run.notes[0] == "only has lost a file."


@pytest.mark.parametrize(
    "more", ["-o out.nc --workdir cfg/knot", "-o cfg/knot/out.nc", "-o out.nc --guess cfg/knot"]
)
def test_loop_of_links_as_an_argument_is_named(run, cli, more):
    assert "cfg/knot" in cli(f"run a.nc {WINDOW} {more} --model m", status=1).stderr


@pytest.mark.parametrize(
    ("change", "model", "more", "word"),
    [
        (lambda: None, "m $SETUP", "--set TAUS=4000", "settings"),
        (lambda: None, "m -x", "", "command"),
        (lambda: os.environ.update(SETUP="far"), "m $SETUP", "", "$SETUP has changed"),
        (lambda: put("work/leg-backward/leg.json", "[]"), "m $SETUP", "", "record is damaged"),
        (
            lambda: next(Path("work").glob("leg-b*/*/output.nc")).unlink(),
            "m $SETUP",
            "",
            "its files",
        ),
    ],
)
def test_other_reasons(run, change, model, more, word):
    run("m $SETUP")
    change()
    assert run(model, f"-o out.nc {more}") == BOTH
    assert len(run.notes) == 2
    assert word in run.notes[0]


def test_a_named_folder_may_hold_the_legs_and_the_outputs(run):
    assert [len(run("m . work", f"-o {name}.nc")) for name in "xyzx"] == [2, 0, 0, 0]
    run("m x.nc")
    put("x.nc")
    assert run("m x.nc") == BOTH


def test_an_old_folder_may_lie_beside_its_output(run):
    next_tick()
    run("m .", "-o old.nc")
    as_in_first_release()
    assert run("m .") == []


def test_folders_too_large_to_read_or_to_list(run, monkeypatch):
    monkeypatch.setattr(stamps, "_HASHED_IN_ALL", 0)
    run("m cfg")
    assert run("m cfg") == []
    edit_keeping_size_and_time("cfg/m.nam")
    assert run("m cfg") == BOTH
    monkeypatch.setattr(stamps, "MOST_FILES", 4)
    assert run("m cfg") == run("m cfg") == BOTH
    assert "more than" in run.notes[0]


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("model", "log", "writers", "was_there"),
    [
        ("m cfg", "cfg/NODE.001_01", ["forward"], True),
        ("m cfg", "cfg/a/diary", ["forward"], False),
        ("m cfg", "cfg/diary", BOTH, True),
        ("m --to diary", "diary", BOTH, False),
        ("sh -c 'm cfg >> cfg/diary'", "cfg/diary", ["backward"], True),
        ("sh -c 'm cfg | tee -a cfg/diary'", "cfg/diary", ["backward"], True),
    ],
)
def test_a_log_outdates_nothing(run, is_old, model, log, writers, was_there):
    if was_there:
        put(log)
    run.meanwhile = lambda leg: leg in writers and append(log)
    run(model)
    if is_old:
        as_in_first_release()
    else:
        append(log)
    assert run(model) == []
    put("cfg/m.nam")
    assert run(model) == (BOTH if "cfg" in model else [])


@pytest.mark.parametrize("is_seen", [True, False], ids=["failed", "killed"])
def test_the_logs_of_a_leg_that_did_not_finish(run, is_seen):
    def fail(leg):
        if leg == "forward":
            put("cfg/diary")
            put(next(Path("work/leg-forward").glob("*/output.nc")), "rubbish")
            put("cfg/run.log")
            shutil.copy("work/.dfitool-writes.json", "at the kill")

    run.meanwhile = fail
    run("m cfg", status=1)
    if not is_seen:
        shutil.copy("at the kill", "work/.dfitool-writes.json")
    run.meanwhile = lambda leg: None
    assert run("m cfg") == ["forward"]
    assert run.notes == ["it did not finish."]


@pytest.mark.parametrize("when", BOTH)
@pytest.mark.parametrize("name", ["m.nam", "cfg/a/b/deep", "extra.nam"])
def test_an_edit_while_a_leg_runs(run, when, name):
    model = "m m.nam extra.nam cfg"
    for _ in range(2):
        shutil.rmtree("work/leg-backward", ignore_errors=True)
        run.meanwhile = lambda leg: leg == when and append(name)
        run(model)
        run.meanwhile = lambda leg: None
        assert run(model) == BOTH
        assert name in run.notes[0]
    assert run(model) == []


@pytest.mark.parametrize(
    ("name", "writers"), [("m.nam", BOTH), ("cfg/defaults", ["backward"])], ids=["edits", "makes"]
)
def test_an_input_that_the_model_writes_too(run, name, writers):
    run.meanwhile = lambda leg: leg in writers and put(name, leg)
    run("m m.nam cfg")
    assert run("m m.nam cfg") == []
    put(name)
    assert run("m m.nam cfg") == BOTH


def test_an_edit_that_is_saved_in_every_leg(run):
    run.meanwhile = lambda leg: put("m.nam")
    assert [run("m m.nam").copy() for _ in range(3)] == [BOTH, BOTH, []]


def test_a_log_of_one_command_may_be_an_input_of_the_next(run):
    run("sh -c 'm > m.nam'")
    run("m m.nam")
    put("m.nam")
    assert run("m m.nam") == BOTH


@pytest.mark.parametrize(
    "shell", ["sh -c", pytest.param("env bash -eo pipefail -c", marks=needs("bash"))]
)
@pytest.mark.parametrize(
    "script",
    [
        "printf %s {input}",
        'printf %s "{input}"',
        "printf %s '{input}'",
        'printf %s "$1"',
        'printf %s "$(printf %s {input})"',
        'x=`printf %s "{input}"`; printf %s "$x"',
        "# it's \"odd\nprintf %s {input} # '",
        ": \\' \"'\" '\\' $#; printf %s {input}",
        "cat <<END\n{input}\nEND",
        "cat <<'END'\n{input}\nEND",
        ": <<END\nit's\nEND\nprintf %s {input}",
        "sh -c 'printf %s {input}'",
        "true;sh -c \"printf %s '{input}'\"",
    ],
)
def test_a_path_arrives_whole_in_a_script(shell, script):
    path = Path("""/a b/it's "$HOME" `x` \\ {dt};*""")
    command = Command(f"{shell} {shlex.quote(script)} sh {{input}} {{output}}")
    command.run(Leg("forward", 600, 1, True, True), path, path, Path("said"))
    assert Path("said").read_text().removesuffix("\n") == str(path)


def test_a_copy_that_is_one_quoted_word_names_its_files():
    command = Command("""python -c 'os.system("cp a.nam b.nam")' {input} {output}""")
    read = command.dependencies(Leg("forward", 600.0, 6, True, True)).read
    assert {Path.cwd() / "a.nam", Path.cwd() / "b.nam"} <= read
