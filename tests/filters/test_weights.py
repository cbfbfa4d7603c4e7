import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import dolph, read

from dfitool import DfiError, compute_weights, configure
from dfitool.config.filter_names import FILTER_NAMES

CENTRED = [name for name in FILTER_NAMES if name != "quick-start"]


def weights(filter_name=None, **keys):
    return compute_weights(
        configure(overrides={"TSTEP": 1800, "NSTDFI": 3} | keys, filter_name=filter_name)
    )


@pytest.mark.parametrize(
    ("keys", "half"),
    [
        ({"NTPDFI": 1}, [0.287275, 0.237575, 0.118787, 0]),
        ({"NTPDFI": 2}, [0.331610, 0.246902, 0.087293, 0]),
        ({"NTPDFI": 4}, [0.200000, 0.180822, 0.131507, 0.087671]),
        ({"NTPDFI": 5, "TAUC": 21600}, [0.228707, 0.197457, 0.124365, 0.063824]),
    ],
)
def test_reference_values(keys, half):
    assert_allclose(weights(**keys).values[3:], half, atol=5e-7)


def test_scale_selective_reference_value():
    wavenumber = 2 * np.pi * np.hypot(2 / 2e6, 1 / 1e6)
    values = weights(NTPDFI=2, RDFIS=30).at_wavenumber(wavenumber)
    assert_allclose(values[3:], [0.479708, 0.282559, 0.008742, -0.031155], atol=5e-7)


def test_nothing_is_filtered_at_the_smallest_scales():
    assert weights(NTPDFI=5, RDFIS=30).at_wavenumber(1.0).tolist() == [0, 0, 0, 1, 0, 0, 0]


def test_quick_start_reference_value():
    result = weights("quick-start", NEDFI=6, TAUC=43200)
    expected = [0.344518, 0.109788, 0.131585, 0.146762, 0.142743, 0.095766, 0.028839]
    assert_allclose(result.values, expected, atol=5e-7)
    assert result.valid_offset == pytest.approx(3664.9, abs=0.05)


@given(st.integers(1, 40), st.floats(2.5, 200))
def test_quick_start_is_the_recursion(half_steps, cutoff_steps):
    mu = np.tan(np.pi / cutoff_steps) / np.sqrt(np.sqrt(2) - 1)
    gain, z = (mu / (1 + mu)) ** 2, (1 - mu) / (1 + mu)
    x = np.random.default_rng(half_steps).standard_normal(2 * half_steps + 1)
    y = x[0] + scipy.signal.lfilter([gain, 2 * gain, gain], [1, -2 * z, z * z], x - x[0])
    values = weights("quick-start", NEDFI=6, NSTDFI=half_steps, TAUC=1800 * cutoff_steps).values
    assert values @ x == pytest.approx(y[-1], abs=1e-11)


@pytest.mark.parametrize(
    ("half_steps", "passes", "ripple"), [(10, 1, 0.1441), (20, 1, 0.0105), (10, 2, 0.0208)]
)
def test_ripples_of_fischer_and_auger(half_steps, passes, ripple):
    assert weights(TSTEP=450, NSTDFI=half_steps).ripple ** passes == pytest.approx(ripple, abs=5e-5)


@given(st.integers(1, 60), st.floats(6, 60))
def test_dolph_chebyshev_is_scipys_window(half_steps, stop_band_steps):
    ours = weights(NSTDFI=half_steps, TAUS=1800 * stop_band_steps).values
    assert_allclose(ours, dolph(1, half_steps, stop_band_steps), atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    ("name", "window"),
    [
        ("ideal", "boxcar"),
        ("hamming", "hamming"),
        ("blackman", "blackman"),
        ("kaiser", ("kaiser", 1)),
    ],
)
def test_windowed_filters_are_scipys(name, window):
    expected = scipy.signal.firwin(19, 1 / 9000, window=window, fs=1 / 600)
    assert_allclose(weights(name, TSTEP=600, NSTDFI=9, TAUC=9000).values, expected, atol=1e-15)


@given(st.sampled_from(CENTRED), st.integers(1, 80), st.floats(2.5, 80), st.floats(0, 1))
def test_properties(name, half_steps, stop_band_steps, position):
    result = weights(name, NSTDFI=half_steps, TAUS=1800 * stop_band_steps)
    values, lags = result.values, np.arange(-half_steps, half_steps + 1)
    assert values.sum() == pytest.approx(1, abs=1e-13)
    assert_allclose(values, values[::-1], atol=1e-16)
    assert values @ (3 + 0.5 * lags) == pytest.approx(3, abs=1e-12)
    period = 2 + position * (stop_band_steps - 2)
    assert abs(values @ np.cos(2 * np.pi * lags / period + 0.3)) <= result.ripple + 1e-13


@pytest.mark.parametrize("name", CENTRED)
def test_ripple_is_the_largest_response_in_the_stop_band(name):
    result = weights(name, TSTEP=600, NSTDFI=25, TAUS=7200)
    _, response = scipy.signal.freqz(
        result.values, worN=np.linspace(2 * np.pi / 12, np.pi, 200_001)
    )
    assert result.ripple == pytest.approx(np.abs(response).max(), rel=1e-5)


def test_the_longest_filter_stays_accurate():
    result = weights(TSTEP=1, NSTDFI=100_000, TAUS=200_000)
    assert result.ripple == pytest.approx(1 / np.cosh(np.pi), rel=1e-9)
    assert result.response(200_000) == pytest.approx(result.ripple, rel=1e-9)
    assert result.response(2) == pytest.approx(result.ripple, rel=1e-6)


def test_a_long_filter_whose_ripple_underflows():
    result = weights(TSTEP=600, NSTDFI=100_000)
    assert result.ripple == 0
    assert result.response(10800) < 1e-12
    assert result.values.min() > -1e-13


@pytest.mark.parametrize("name", ["dolph-chebyshev", "lanczos", "ideal-dolph", "kaiser"])
def test_ripple_option_finds_the_shortest_filter(cli, name):
    found = cli.json(f"weights --set TSTEP=600 --set NSTDFI=2 --filter {name} --ripple 0.02")
    shorter = range(1, found["settings"]["NSTDFI"])
    assert found["forward"]["ripple"] <= 0.02
    assert all(weights(name, TSTEP=600, NSTDFI=m).ripple > 0.02 for m in shorter)


def test_ripple_option_respects_the_backward_step(cli):
    found = cli.json("weights --set RTDFI=600 --set RTDFIA=1200 --ripple 0.1")["settings"]
    assert (found["NSTDFI"], found["NSTDFIA"]) == (10, 5)


@pytest.mark.parametrize(
    "more", ["--ripple 0", "--ripple nan", "--ripple 0.01 --filter ideal --set TAUC=3600"]
)
def test_unreachable_ripples(cli, more):
    assert "ripple" in cli.error(f"weights --set TSTEP=600 {more}")


def test_formats_agree(cli):
    line = "weights --set TSTEP=600 --set RTDFIA=300"
    report = cli.json(line, "-o", "weights.nc")
    forward = report["forward"]["weights"]
    assert report["forward"]["ripple"] == pytest.approx(0.0849, abs=5e-5)
    assert (report["backward"]["dt"], len(report["backward"]["weights"])) == (300, 37)
    assert [float(w) for w in cli(line, "--format", "list").stdout.split(",")] == forward
    rows = [row.split(",") for row in cli(line, "--format", "csv").stdout.split()]
    assert [float(row[3]) for row in rows if row[0] == "forward"] == forward
    assert read("weights.nc", "forward_weights").tolist() == forward
    again = cli.json("weights -n -", stdin=cli(line, "--format", "namelist").stdout)
    assert again["settings"] == report["settings"]


def test_table_shows_origins_and_cutoffs(cli):
    text = cli("weights --set TSTEP=600 --set NTPDFI=2 --set RDFIS=30").stdout
    assert "dfitool's choice" in text
    assert "1000 km 2.27 h" in " ".join(text.split())  # 1/(1/3 h + 30 m/s / 1000 km)


def test_warnings(cli):
    assert "hardly filters" in cli("weights --set TSTEP=10 --set NSTDFI=9").stderr
    assert "NTPDFI=5" in cli("weights --set TSTEP=600 --set RDFIS=30").stderr
    assert not cli("weights --set TSTEP=600").stderr


def test_backward_weights_of_a_scheme_without_any():
    configuration = configure(overrides={"RTDFI": 600, "RTDFIA": 700, "NEDFI": 6})
    assert len(compute_weights(configuration).values) == 19
    with pytest.raises(DfiError, match="RTDFIA"):
        compute_weights(configuration, backward=True)


def test_durations_the_whole_scheme_and_a_namelist_without_its_flag(cli):
    report = cli.json("weights --set TSTEP=10min --set TAUS=1.5h")
    assert (report["settings"]["RTDFI"], report["settings"]["TAUS"]) == (600, 5400)
    assert all(r["scheme"] == pytest.approx(r["one_pass"] ** 2) for r in report["responses"])
    assert "-n fort.4" in cli("weights fort.4", status=2).stderr
