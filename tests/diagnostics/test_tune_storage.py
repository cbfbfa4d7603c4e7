"""The N that `tune` advises for --every must work when followed, and a larger one must not."""

from pathlib import Path

import numpy as np
import pytest
from support import bifourier, read, travelling_waves

import dfitool

TIMES = 300.0 * np.arange(73)
#: Each wave has a wavenumber on 2000 km, a period and an amplitude.
WEATHER, NOISE = (4, 30_000, 1.0), (1, 6000, 1.0)
TUNE = "tune run.nc -v z --set TSTEP=300"


def plant(*waves):
    values = sum(
        amplitude * read(travelling_waves("wave.nc", [(m, period)], TIMES))
        for m, period, amplitude in waves
    )
    bifourier("run.nc", values, range(12), [0] * 12, TIMES)


def share_left(waves, gains):
    """Return the share of the waves' RMS change over a step that is left by these gains."""
    changes = np.array([size * np.sin(np.pi * 300 / period) for _, period, size in waves])
    return np.linalg.norm(changes * gains) / np.linalg.norm(changes)


def left_by_filtering(cli, options, waves):
    """Filter the planted run once, and return the share of the noise that the result holds."""
    cli(f"filter run.nc --set TSTEP=300 --set NEDFI=6 {options} -O -o out.nc")
    result = read("out.nc")[0]
    return share_left(waves, [2 * np.linalg.norm(result[m]) / size for m, _, size in waves])


def test_a_faint_fast_wave_forbids_the_next_larger_n(cli):
    line = f"{TUNE} --set NEDFI=6 --noise-left 0.026 --weather-lost 0.2"
    weather, slow = (4, 60_000, 1.0), (1, 7200, 1.0)
    plant(weather, slow)
    calm = cli.json(line)
    # This wave has the period of the stored states. Its amplitude is within the aim,
    # but its tendency is not.
    fast = (2, 300 * calm["every"], 0.02)
    plant(weather, slow, fast)
    report = cli.json(line)
    storage = report["storage"]
    larger = [thinning for thinning in storage["tried"] if thinning["every"] > report["every"]]
    assert 1 < report["every"] < calm["every"]
    assert larger
    assert left_by_filtering(cli, storage["advised"]["options"], [slow, fast]) < 0.026
    for thinning in larger:
        found = left_by_filtering(cli, thinning["options"], [slow, fast])
        assert found > 0.05
        assert thinning["noise_left"] == pytest.approx(found, rel=0.15)


def test_a_backward_step_of_another_length_aliases_other_periods(cli):
    waves = [NOISE, (2, 1200, 0.1)]
    plant(WEATHER, *waves)
    tried = cli.json(f"{TUNE} --set RTDFIA=150")["storage"]["tried"]
    assert 4 in [thinning["every"] for thinning in tried]
    for thinning in tried:
        keys = thinning["keys"] | {"TSTEP": 300, "RTDFIA": 150}
        configuration = dfitool.configure(overrides=keys, every=thinning["every"])
        gains = np.ones(2)
        for backward in (False, True):
            weights = dfitool.compute_weights(configuration, backward=backward)
            lags = weights.dt * np.arange(len(weights.values)) - weights.valid_offset
            gains *= [
                weights.at_wavenumber(2 * np.pi * m / 2e6) @ np.cos(2 * np.pi * lags / period)
                for m, period, _ in waves
            ]
        assert thinning["noise_left"] == pytest.approx(share_left(waves, gains), abs=0.02)


@pytest.mark.parametrize(
    "keys", ["--set RTDFIA=450", "--set NEDFI=2 --set RTDFIA=450", "--set NEDFI=5"]
)
def test_all_that_is_offered_can_be_pasted_and_takes_the_disk_that_plan_says(cli, keys):
    plant(WEATHER, NOISE)
    report = cli.json(f"{TUNE} {keys}")
    storage = report["storage"]
    assert "only if" not in storage["verdict"]
    assert storage["state_bytes"] == Path("run.nc").stat().st_size // 73
    assert (storage["advised"]["keys"], storage["advised"]["every"]) == (
        report["advice"],
        report["every"],
    )
    for offer in filter(None, [storage["every_step"], *storage["tried"], storage["longer_window"]]):
        plan = cli.json(f"plan run.nc --set TSTEP=300 {keys} {offer['options']}")
        assert (plan["every"], plan["cost"]) == (offer["every"], offer["cost"])
        for name in ("all_legs", "at_once"):
            assert offer[f"gigabytes_{name}"] == pytest.approx(plan["disk"][name] / 1e9)


def test_a_prime_window_gets_a_longer_one_beside_it(cli):
    noise = (1, 8000, 1.0)
    plant((4, 60_000, 1.0), noise)
    line = f"{TUNE} --set NEDFI=6 --weather-lost 0.2"
    report = cli.json(line)
    longer = report["storage"]["longer_window"]
    assert report["advice"]["NSTDFI"] == 17
    assert (report["every"], longer["every"] > 1) == (1, True)
    assert 1 < longer["keys"]["NSTDFI"] / report["advice"]["NSTDFI"] < 1.3
    assert longer["options"] in cli(line).stdout.splitlines()
    assert left_by_filtering(cli, longer["options"], [noise]) < 0.02


def test_a_run_that_skips_steps_gets_no_larger_n(cli):
    plant(WEATHER, NOISE)
    report = cli.json("tune run.nc -v z --set TSTEP=250")
    storage = report["storage"]
    assert report["advice"]
    assert (report["every"], storage["tried"], storage["longer_window"]) == (1, [], None)
    assert "Aliasing cannot be judged" in storage["verdict"]


def test_a_step_that_is_only_assumed_is_named(cli):
    plant(WEATHER, NOISE)
    assert "only if the model's step is 300 s" in cli("tune run.nc -v z").stdout


def test_without_a_filter_there_is_nothing_to_thin(cli):
    plant(WEATHER)
    report = cli.json(TUNE)
    assert (report["every"], report["storage"]) == (1, None)


def test_a_filter_that_misses_the_aim_may_miss_it_by_only_a_little_more(cli):
    plant(WEATHER, NOISE)
    storage = cli.json(f"{TUNE} --set RTDFI=900 --noise-left 1e-9")["storage"]
    unthinned = storage["every_step"]["noise_left"]
    assert "misses the aim even with every state" in storage["verdict"]
    assert storage["noise_limit"] == pytest.approx(1.1 * unthinned)
    assert storage["advised"]["noise_left"] <= 1.1 * unthinned


def test_the_built_in_model_is_as_quiet_as_advised_and_rings_with_the_next_n(cli):
    def noise_from(start, flags):
        cli(f"forecast -n fort.4 {start} --steps 48 -O -o run.nc")
        return cli.json(f"tune -n fort.4 run.nc -v z {flags}")

    cli("example increment .")
    report = noise_from("analysis.nc", "-o advice.nml")
    assert f"--every {report['every']}" in Path("advice.nml").read_text()
    storage, raw = report["storage"], report["variables"]["z"]["noise"]
    too_seldom = next(t for t in storage["tried"] if t["every"] > report["every"])
    found = []
    for thinning in (storage["advised"], too_seldom):
        cli(f"run -n fort.4 {thinning['options']} analysis.nc -O -o start.nc")
        after = noise_from("start.nc", "--noise-left 0.9 --weather-lost 0.9")  # a short search
        found.append(after["variables"]["z"]["noise"] / raw)
        assert 0.7 < found[-1] / thinning["noise_left"] < 1.3
    assert report["every"] > 1
    assert 0.005 < found[0] < 0.02
    assert found[1] > 0.1
