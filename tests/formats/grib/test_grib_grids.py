"""Every value of a GRIB grid lies on its own point, and grids that differ are refused."""

from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pytest
from grib_files import message, write_messages

WINDOW = "--set NSTDFI=1 --set TSTEP=3600 --set TAUS=10800 --set NEDFI=6"
WEST, NORTH, COLUMNS, ALTERNATE = 128, 64, 32, 16
MODES = range(0, 256, 16)
ROWS, LENGTH = 4, 5
SIZE = {"Ni": LENGTH, "Nj": ROWS, "numberOfDataPoints": ROWS * LENGTH, "shapeOfTheEarth": 6}
METRES = {"DxInMetres": 4e5, "DyInMetres": 4e5}
POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
MAPS = {
    "lambert": {f"{key}InDegrees": 30 for key in ("LaD", "LoV", "Latin1", "Latin2")} | METRES,
    "polar_stereographic": {"LaDInDegrees": 60, **METRES},
    "mercator": {"LaDInDegrees": 20, "DiInMetres": 4e5, "DjInMetres": 4e5},
}


def corners(mode, south, north, west, east):
    first, last = (south, north) if mode & NORTH else (north, south)
    start, end = (east, west) if mode & WEST else (west, east)
    return {
        "scanningMode": mode,
        "latitudeOfFirstGridPointInDegrees": first,
        "latitudeOfLastGridPointInDegrees": last,
        "longitudeOfFirstGridPointInDegrees": start,
        "longitudeOfLastGridPointInDegrees": end,
    }


def grid(kind, mode):
    keys = {"gridType": kind, **SIZE, "scanningMode": mode}
    if kind in MAPS:
        first = {"latitudeOfFirstGridPointInDegrees": 40, "longitudeOfFirstGridPointInDegrees": 10}
        return keys | first | MAPS[kind]
    if kind.startswith("rotated"):
        keys |= POLE
    if kind.endswith("gg"):
        keys |= {"N": 2, "iDirectionIncrementInDegrees": 72}
        return keys | corners(mode, -59.444408, 59.444408, 0, 288)
    keys |= {"iDirectionIncrementInDegrees": 5, "jDirectionIncrementInDegrees": 5}
    return keys | corners(mode, 40, 55, 350, 10)


def scanned(lattice, mode):
    """The WMO's order of the cells of an array whose first is in the south-west."""
    rows = range(ROWS) if mode & NORTH else range(ROWS)[::-1]
    columns = range(LENGTH)[::-1] if mode & WEST else range(LENGTH)
    if mode & COLUMNS:
        lines = [[lattice[j, i] for j in rows] for i in columns]
    else:
        lines = [[lattice[j, i] for i in columns] for j in rows]
    turned = [line[::-1] if mode & ALTERNATE and k % 2 else line for k, line in enumerate(lines)]
    return np.concatenate(turned)


def by_eccodes(data):
    """The latitude and longitude of each value, in the order of the values."""
    handle = eccodes.codes_new_from_message(data)
    points = sorted(eccodes.codes_grib_get_data(handle), key=lambda point: point["value"])
    eccodes.codes_release(handle)
    return np.array([[point["lat"], point["lon"]] for point in points]).T


def write_run(name, values, **keys):
    write_messages(name, [message(values, 3600 * k, **keys) for k in range(3)])


def by_dfitool(cli, values, **keys):
    write_run("run", values, **keys)
    cli(f"filter {WINDOW} run -o out.nc --overwrite")
    with netCDF4.Dataset("out.nc") as file:
        assert np.allclose(file["t"][:].ravel(), values, atol=1e-2)
        lat, lon = file["lat"][:], file["lon"][:]
        if "lat" in file.dimensions:
            lat, lon = np.meshgrid(lat, lon, indexing="ij")
    return np.array([lat.ravel(), lon.ravel()])


def assert_same_places(found, expected):
    assert np.abs((found - expected + 180) % 360 - 180).max() < 1e-4


def rms(cli, values, **keys):
    write_messages("a", [message(values, 0, **keys)])
    write_messages("b", [message(0 * values, 0, **keys)])
    return cli.json("diff a b")["variables"]["t"]["rms"]


def is_heeded_by_eccodes(kind, mode):
    if mode & ALTERNATE:
        return kind in MAPS and mode & (NORTH | COLUMNS) == NORTH
    return not (kind == "regular_gg" and mode & COLUMNS)


COUNTING = np.arange(ROWS * LENGTH, dtype=float)


@pytest.mark.parametrize("kind", ["regular_ll", "regular_gg", "rotated_ll", *MAPS])
def test_every_scanning_mode_keeps_places_and_means(cli, kind):
    plain = by_eccodes(message(COUNTING, 0, **grid(kind, NORTH))).reshape(2, ROWS, LENGTH)
    plain_rms = rms(cli, COUNTING, **grid(kind, NORTH))
    assert abs(plain_rms / np.sqrt(np.mean(COUNTING**2)) - 1) > 5e-3
    for mode in MODES if kind in ("regular_ll", "lambert") else (WEST, COLUMNS, 80, 240):
        keys = grid(kind, mode)
        found = by_dfitool(cli, COUNTING, **keys)
        assert_same_places(found, np.array([scanned(degrees, mode) for degrees in plain]))
        if is_heeded_by_eccodes(kind, mode):
            assert_same_places(found, by_eccodes(message(COUNTING, 0, **keys)))
        values = scanned(COUNTING.reshape(ROWS, LENGTH), mode)
        assert rms(cli, values, **keys) == pytest.approx(plain_rms, rel=1e-5)


def test_alternating_rows_may_end_beneath_their_start(cli):
    keys = grid("regular_ll", ALTERNATE)
    expected = by_dfitool(cli, COUNTING, **keys)
    keys["longitudeOfLastGridPointInDegrees"] = 350
    assert_same_places(by_dfitool(cli, COUNTING, **keys), expected)


@pytest.mark.parametrize("mode", [mode for mode in MODES if not mode & COLUMNS])
def test_a_reduced_grid_is_scanned_in_any_direction(cli, mode):
    lengths = [4, 8, 8, 4]
    sines, weights = np.polynomial.legendre.leggauss(4)
    latitudes = np.degrees(np.arcsin(sines if mode & NORTH else -sines))
    rows = [np.arange(n) * 360 / n for n in lengths]
    rows = [row[::-1] if mode & WEST else row for row in rows]
    rows = [row[::-1] if mode & ALTERNATE and k % 2 else row for k, row in enumerate(rows)]
    keys = {"sample": "reduced_gg_pl_32_grib2", "N": 2, "Nj": 4, "pl": lengths}
    keys |= {"numberOfDataPoints": 24, **corners(mode, -59.444408, 59.444408, 0, 315)}
    values = np.arange(24.0)
    expected = np.array([np.repeat(latitudes, lengths), np.concatenate(rows)])
    assert_same_places(by_dfitool(cli, values, **keys), expected)
    shares = np.repeat(weights / lengths, lengths) / 2
    assert rms(cli, values, **keys) == pytest.approx(np.sqrt(shares @ values**2), rel=1e-5)


def test_rotated_gaussian_grids_are_placed_and_weighted(cli):
    values = np.arange(6114.0)
    keys = {"sample": "reduced_rotated_gg_pl_32_grib2", **POLE}
    assert_same_places(by_dfitool(cli, values, **keys), by_eccodes(message(values, 0, **keys)))
    unrotated = rms(cli, values, sample="reduced_gg_pl_32_grib2")
    assert rms(cli, values, **keys) == pytest.approx(unrotated, rel=1e-6)

    keys = grid("rotated_gg", NORTH)
    upright = by_eccodes(message(COUNTING, 0, **grid("regular_gg", NORTH)))
    # The outermost rows of this grid are those of an evenly spaced one, which ecCodes rotates.
    even = grid("rotated_ll", NORTH) | corners(NORTH, upright[0, 0], upright[0, -1], 0, 288)
    expected = by_eccodes(message(COUNTING, 0, **even))
    assert_same_places(by_dfitool(cli, COUNTING, **keys)[:, :LENGTH], expected[:, :LENGTH])


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("regular_ll", "shapeOfTheEarth", 0),
        ("regular_ll", "scanningMode", NORTH | ALTERNATE),
        ("regular_ll", "latitudeOfFirstGridPointInDegrees", 40.001),
        ("rotated_ll", "uvRelativeToGrid", 1),
        ("rotated_ll", "angleOfRotationInDegrees", 5),
        ("lambert", "Latin2InDegrees", 35),
        ("lambert", "DxInMetres", 400001),
        ("polar_stereographic", "projectionCentreFlag", 128),
    ],
)
def test_a_refusal_names_the_key_that_differs(cli, kind, key, value):
    keys = grid(kind, NORTH)
    odd = message(COUNTING, 7200, **keys | {key: value})
    write_messages("run", [message(COUNTING, 0, **keys), message(COUNTING, 3600, **keys), odd])
    assert key in cli.error(f"filter {WINDOW} run -o out")
    write_run("run", COUNTING, **keys)
    write_run("guess", COUNTING, **keys | {key: value})
    assert key in cli.error(f"idfi {WINDOW} --analysis-run run --guess-run guess -o out")


@pytest.mark.parametrize("kind", ["regular_ll", "regular_gg", "rotated_ll", *MAPS])
def test_the_edition_and_its_precision_may_differ(cli, kind):
    keys = grid(kind, NORTH) | {"level": 500}
    keys["longitudeOfFirstGridPointInDegrees"] += 0.0004
    unsaid = ["numberOfDataPoints", "shapeOfTheEarth"]
    if kind != "mercator":
        unsaid.append("LaDInDegrees")
    in_first_edition = {key: value for key, value in keys.items() if key not in unsaid}
    if kind == "regular_gg":
        del in_first_edition["iDirectionIncrementInDegrees"]
        in_first_edition |= {"ijDirectionIncrementGiven": 0, "iDirectionIncrement": 65535}
    first = message(COUNTING, 0, "regular_ll_pl_grib1", **in_first_edition)
    later = [message(COUNTING, seconds, **keys) for seconds in (3600, 7200)]
    write_messages("run", [first, *later])
    assert cli.json(f"filter {WINDOW} run -o out")["filtered"] == ["t"]


def test_fields_that_differ_only_in_the_axes_of_wind_share_coordinates(cli):
    keys = grid("lambert", NORTH)
    wind = keys | {"shortName": "u", "uvRelativeToGrid": 1}
    both = [message(COUNTING, 3600 * k, **each) for k in range(3) for each in (keys, wind)]
    write_messages("run", both)
    cli(f"filter {WINDOW} run -o out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert file["t"].dimensions == file["u"].dimensions == ("time", "y", "x")


@pytest.mark.parametrize(
    ("change", "output"),
    [({"shapeOfTheEarth": 5}, "out.nc"), ({"gridType": "lambert", "Latin1InDegrees": 0}, "out")],
)
def test_identical_grids_need_no_coordinates(cli, change, output):
    for name in ("run", "guess"):
        write_run(name, COUNTING + len(name), **grid("polar_stereographic", NORTH) | change)
    cli(f"idfi {WINDOW} --analysis-run run --guess-run guess -o {output}")
    assert Path(output).exists()


def test_a_file_with_the_coordinates_of_an_earlier_release_still_pairs(cli):
    by_dfitool(cli, COUNTING, **grid("lambert", NORTH | ALTERNATE))
    write_messages("centre", [message(COUNTING, 3600, **grid("lambert", NORTH | ALTERNATE))])
    plain = by_eccodes(message(COUNTING, 0, **grid("lambert", NORTH)))
    with netCDF4.Dataset("out.nc", "a") as file:
        file["lat"][:], file["lon"][:] = plain
    assert "coordinate lat" in cli.error("diff out.nc centre")
    with netCDF4.Dataset("out.nc", "a") as file:
        for name in ("lat", "lon"):
            file[name].delncattr("GRIB_scanningMode")
    cli("diff out.nc centre")
    with netCDF4.Dataset("out.nc", "a") as file:
        file["lat"][:] += 1
    assert "coordinate lat" in cli.error("diff out.nc centre")


def test_blending_lets_only_the_truncation_differ(cli):
    def write_spectrum(name, truncation, pole):
        keys = {"gridType": "rotated_sh", "latitudeOfSouthernPoleInDegrees": pole}
        keys |= dict.fromkeys("JKM", truncation) | dict.fromkeys(("JS", "KS", "MS"), 20)
        values = np.random.default_rng(0).normal(size=(truncation + 1) * (truncation + 2))
        keys["numberOfDataPoints"] = values.size
        write_messages(name, [message(values, 0, "sh_ml_grib2", **keys)])

    line = "blend --filtered-host host --filtered-guess host --guess guess -o out --overwrite"
    write_spectrum("guess", 63, pole=-40)
    write_spectrum("host", 42, pole=-40)
    cli(line)
    write_spectrum("host", 42, pole=-50)
    assert "latitudeOfSouthernPole" in cli.error(line)
