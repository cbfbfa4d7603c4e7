import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, WINDOW, attributes_of, filtered, noise, read, series

IDFI = f"idfi {WINDOW} -O -o out.nc --analysis-run a_run.nc --guess-run g_run.nc"
A_RUN = noise(7, 5, seed=1)
G_RUN = noise(7, 5, seed=2)
A = noise(1, 5, seed=3)
G = noise(1, 5, seed=4)


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    for name, values in {"a_run": A_RUN, "g_run": G_RUN, "a": A, "g": G}.items():
        series(
            f"{name}.nc",
            values,
            TIMES if len(values) > 1 else [1800.0],
            more={"q": ("time x", 2 * values)},
        )


@pytest.mark.parametrize("scheme", [1, 2, 3, 6, 7])
def test_it_equals_lbias_then_lincr(cli, scheme):
    keys = f"{WINDOW} --set NEDFI={scheme}"
    guess, analysis = ("", "") if scheme in (1, 6) else ("--initial g.nc", "--initial a.nc")
    cli(f"filter {keys} g_run.nc {guess} --set LBIAS=true -o bias.nc")
    cli(f"filter {keys} a_run.nc {analysis} --set LINCR=true --bias bias.nc -o two_steps.nc")
    states = guess.replace("initial", "guess") + " " + analysis.replace("initial", "analysis")
    cli(f"{IDFI} --set NEDFI={scheme} --set LBIAS=true {states}")
    assert_allclose(read("out.nc"), read("two_steps.nc"), atol=1e-14)
    assert attributes_of("out.nc")["dfitool_output"] == "state"


def test_formula_increment_and_unfiltered_fields(cli):
    cli(f"{IDFI} --guess g.nc --analysis a.nc -x q --increment change.nc")
    change = filtered(A_RUN) - filtered(G_RUN)
    assert_allclose(read("out.nc"), G + change, atol=1e-14)
    assert_allclose(read("change.nc")[0], change, atol=1e-14)
    assert_array_equal(read("out.nc", "q"), 2 * A)
    assert not read("change.nc", "q").any()


@pytest.mark.parametrize("scheme", [3, 7])
def test_it_returns_the_guess_when_the_analysis_is_the_guess(cli, scheme):
    guess = np.array([[-0.0, 0.1, 1e-30, 3e8, -7]])
    series("g.nc", guess, [1800.0])
    runs = "--analysis-run g_run.nc --guess-run g_run.nc"
    cli(f"idfi {WINDOW} --set NEDFI={scheme} {runs} --guess g.nc --analysis g.nc -v z -o out.nc")
    assert read("out.nc").tobytes() == guess.tobytes()


def test_from_filtered_states(cli):
    for name in "ag":
        cli(f"filter {WINDOW} {name}_run.nc -o f{name}.nc")
    cli("idfi --filtered-analysis fa.nc --filtered-guess fg.nc --guess g.nc -o out.nc")
    assert_allclose(read("out.nc"), G + filtered(A_RUN) - filtered(G_RUN), atol=1e-14)
    series("late.nc", G, [2400.0])
    message = cli.error(
        "idfi --filtered-analysis fa.nc --filtered-guess fg.nc --guess late.nc -o x.nc"
    )
    assert "different times" in message


def test_filtered_states_must_come_from_one_filter(cli):
    line = "idfi --filtered-analysis fa.nc --guess g.nc -O -o out.nc --filtered-guess"
    cli(f"filter {WINDOW} a_run.nc -o fa.nc")
    cli(f"filter {WINDOW} g_run.nc -v z --set TAUS=3000 -o fg.nc")
    assert "fg.nc was made without filtering q" in cli.error(f"{line} fg.nc")
    assert "other settings: TAUS=3000" in cli(f"{line} fg.nc -v z").stderr
    assert "but not g_run.nc" in cli(f"{line} g_run.nc").stderr
    cli(f"filter {WINDOW} a_run.nc --set NEDFI=4 --stage adiabatic -v z -o first.nc")
    last = f"filter {WINDOW} a_run.nc --set NEDFI=4 --result adiabatic=first.nc -o last.nc"
    assert "without filtering q" in cli.error(last)


def test_ldfi_off_gives_the_analysis(cli):
    assert "LDFI is off" in cli(f"{IDFI} --guess g.nc --analysis a.nc --set LDFI=F").stderr
    assert_array_equal(read("out.nc"), A)


@pytest.mark.parametrize(
    ("more", "word"),
    [
        ("", "--guess FILE"),
        ("--set NEDFI=3 --guess g.nc", "--analysis FILE"),
        ("--set NEDFI=5 --guess g.nc", "--filtered-analysis"),
        ("--guess g.nc --increment out.nc", "Two outputs"),
        ("--guess g.nc --increment g.nc", "is an input"),
    ],
)
def test_refusals(cli, more, word):
    assert word in cli.error(f"{IDFI} {more}")


def test_runs_at_different_times_are_refused(cli):
    series("g_run.nc", G_RUN, TIMES + 600)
    assert "different times" in cli.error(f"{IDFI} --set NEDFI=1 -v z")


def test_the_two_forms_do_not_mix(cli):
    assert "either" in cli(f"{IDFI} --filtered-guess g.nc", status=2).stderr
