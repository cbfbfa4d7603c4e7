"""The advice must be valid, and must work when it is followed."""

import netCDF4
import numpy as np
import pytest
from support import bifourier, noise, read, series, travelling_waves

import dfitool
from dfitool.models.lam import cases

TIMES = 300.0 * np.arange(73)
WEATHER, NOISE = (4, 30_000), (1, 6000)  # a wavenumber on 2000 km and a period: 17 and 333 m/s


def travelling(path, *waves):
    return travelling_waves(path, waves, TIMES)


@pytest.mark.parametrize(("scheme", "passes"), [(1, 1), (4, 2), (5, 1), (7, 2)])
def test_predictions_are_the_schemes_response(cli, scheme, passes):
    report = cli.json(f"tune -v z --set NEDFI={scheme}", travelling("run.nc", WEATHER, NOISE))
    rms = [2 * np.pi * 3600 / period / np.sqrt(2) for _, period in (NOISE, WEATHER)]
    assert list(report["variables"]["z"].values()) == pytest.approx(rms, rel=0.02)
    for one in report["candidates"]:
        weights = dfitool.compute_weights(dfitool.configure(overrides=one["keys"]))
        lags = 300 * np.arange(len(weights.values)) - weights.valid_offset
        left, kept = (
            (weights.at_wavenumber(2 * np.pi * m / 2e6) @ np.cos(2 * np.pi * lags / period))
            ** passes
            for m, period in (NOISE, WEATHER)
        )
        assert one["noise_left"] == pytest.approx(abs(left), abs=0.03)
        assert one["weather_lost"] == pytest.approx(abs(1 - kept), abs=0.012)
    assert report["advice"] in [one["keys"] for one in report["candidates"]]


@pytest.mark.parametrize("order", [1, -1], ids=["worst first", "worst last"])
def test_of_several_fields_the_worst_counts(cli, order):
    # Most filters do better on the second field, whose weather is slower and whose noise is faster.
    fields = [(WEATHER, NOISE), ((1, 120_000), (3, 1800))][::order]
    first, last = (read(travelling("waves.nc", *waves)) for waves in fields)
    layout = {"grid_type": "bifourier", "domain_length_x": 2e6, "domain_length_y": 1e6}
    more = {"zz": ("time ncoef nc4", last, layout)}
    bifourier("run.nc", first, range(12), [0] * 12, TIMES, more=more)
    report = cli.json("tune run.nc -v z,zz --set NEDFI=1")
    assert list(report["variables"]) == ["z", "zz"]
    assert report["candidates"]

    def response(keys, m, period):
        weights = dfitool.compute_weights(dfitool.configure(overrides=keys))
        lags = 300 * np.arange(len(weights.values)) - weights.valid_offset
        return weights.at_wavenumber(2 * np.pi * m / 2e6) @ np.cos(2 * np.pi * lags / period)

    for candidate in report["candidates"]:
        left = max(abs(response(candidate["keys"], *fast)) for _, fast in fields)
        lost = max(abs(1 - response(candidate["keys"], *slow)) for slow, _ in fields)
        assert candidate["noise_left"] == pytest.approx(left, abs=0.03)
        assert candidate["weather_lost"] == pytest.approx(lost, abs=0.012)


def test_the_advice_fits_the_users_namelist(cli):
    own = "--set TSTEP=300 --set RTDFIA=450 --set NSTDFI=5 --set NSTDFIA=99 --set TAUC=1"
    advice = cli.json(f"tune -v z {own} -o advice.nml", travelling("run.nc", WEATHER, NOISE))[
        "advice"
    ]
    cli(f"plan {own}", *(f"--set={key}={value}" for key, value in advice.items()))
    settings = cli.json("weights -n advice.nml --set TSTEP=300 --set RTDFIA=450")["settings"]
    assert advice.items() <= settings.items()


def test_what_counts_as_noise(cli):
    def advice(line):
        return cli.json(f"tune -v z {line}")["advice"]

    slow_noise = (11, 5000)  # 36 m/s
    travelling("calm.nc", WEATHER)
    travelling("fast.nc", WEATHER, NOISE)
    travelling("slow.nc", WEATHER, slow_noise)
    assert not any(map(advice, ["calm.nc", "slow.nc", "fast.nc --guess-run fast.nc"]))
    assert all(
        map(advice, ["fast.nc", "slow.nc --guess-run calm.nc", "slow.nc --fastest-weather 25"])
    )
    series("bare.nc", noise(73, 5), TIMES)
    assert (advice("bare.nc"), "No advice" in cli("tune bare.nc -q").stderr) == (None, True)


def test_the_advice_on_increment(cli):
    def mean_noise(name):
        cli(f"forecast -n fort.4 {name}.nc --steps 48 -o {name}_run.nc")
        return np.mean(
            cli.json(f"noise {name}_run.nc -v z")["runs"][0]["variables"]["z"]["rms_tendency"]
        )

    cli("example increment .")
    raw, floor = mean_noise("analysis"), mean_noise("guess")
    report = cli.json("tune -n fort.4 analysis_run.nc -v z -o advice.nml --plot tune.png")
    (chosen,) = (one for one in report["candidates"] if one["recommended"])
    cli("run -n fort.4 -n advice.nml analysis.nc -o start.nc")
    assert 0.9 * floor < mean_noise("start") < 1.5 * floor
    assert 20 < chosen["cost"] <= 72
    left = cli.json("tune start_run.nc -v z")["variables"]["z"]["noise"]
    assert 0.5 < left / (raw * chosen["noise_left"]) < 2


def test_the_advice_on_a_noisy_storm(cli):
    cli("example storm .")
    domain = cases.square_domain(96, 15e3)
    with netCDF4.Dataset("analysis.nc", "a") as file:
        file["z"][0] += domain.basis.from_grid(600 * cases.bump(domain, 0.7, 0.2, 90e3))
    cli("forecast -n fort.4 analysis.nc --steps 96 -o raw.nc")
    before = cli.json("tune -n fort.4 raw.nc -v z -o advice.nml")["variables"]["z"]["noise"]
    cli("run -n fort.4 -n advice.nml analysis.nc -o start.nc")
    cli("forecast -n fort.4 start.nc --steps 48 -o run.nc")
    assert 8 < before / cli.json("tune run.nc -v z")["variables"]["z"]["noise"] < 100
    assert 0.01 < cli.json("diff analysis.nc start.nc")["variables"]["svo"]["relative"] < 0.1


def test_what_cannot_be_judged_is_never_called_quiet(cli):
    ringing = np.cos(2 * np.pi * TIMES / 3600)[:, None, None] * np.ones((2, 3))
    metres = {axis: (axis, 1e4 * np.arange(n), {"units": "m"}) for axis, n in (("y", 2), ("x", 3))}
    series("calm.nc", np.ones_like(ringing), TIMES, more=metres)
    series("coarse.nc", ringing[::6], TIMES[::6], more=metres)
    ringing[30] = np.nan
    series("gap.nc", ringing, TIMES, more=metres | {"flat": ("time y x", np.ones_like(ringing))})
    for line in ("gap.nc", "gap.nc -v z --guess-run calm.nc", "coarse.nc"):
        assert "No advice" in cli(f"tune {line} -q").stderr


@pytest.mark.parametrize(("length", "period"), [(128e4, 86400), (64e4, 30_000)])
def test_waves_that_cross_a_regions_edge_keep_their_speeds(cli, length, period):
    x, t = 2e4 * np.arange(64), TIMES[:, None, None]
    waves = [(100, length, period), (10, 64e4, 2100)]  # at about 20 and 300 m/s
    values = sum(a * np.cos(2 * np.pi * (x / own - t / time)) for a, own, time in waves)
    metres = {"y": ("y", x[:48], {"units": "m"}), "x": ("x", x, {"units": "m"})}
    series("run.nc", values * np.ones((48, 1)), TIMES, more=metres)
    report = cli.json("tune run.nc")
    weights = dfitool.compute_weights(dfitool.configure(overrides=report["advice"]))
    (chosen,) = (one for one in report["candidates"] if one["recommended"])
    assert max(weights.response(2100) ** 2, chosen["noise_left"]) < 0.02
    assert 0.5 < chosen["weather_lost"] / (1 - weights.response(period) ** 2) < 2
