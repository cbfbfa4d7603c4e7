from contextlib import redirect_stdout

import pytest
import stand_in

from dfitool.families.wrf import launching


@pytest.fixture(autouse=True)
def calls_are_noted(tmp_path, monkeypatch):
    monkeypatch.setenv("STAND_IN_CALLS", str(tmp_path / "calls.jsonl"))


@pytest.fixture
def in_process(monkeypatch):
    """Have the stand-in run in this process, since starting Python takes longer than a leg."""

    def run_to_end(words, log, timeout, folder, has_large_stack):
        assert (folder / words[-1]).is_file()
        with open(log, "w") as file, redirect_stdout(file):
            stand_in.main(folder)

    monkeypatch.setattr(launching, "run_to_end", run_to_end)
