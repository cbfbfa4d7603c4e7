"""The compiled kernel against NumPy's, to the bit; and NumPy's against Python's own integers."""

import os
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dfitool import DfiError
from dfitool.files.handles import Handles
from dfitool.kernel import stretch, weighted_sum
from dfitool.kernel.stretch import Encoding, InFile, Stretch, plain_stretch

compiled = pytest.importorskip("dfitool.kernel.compiled")

NUMBERS = [("u", bits) for bits in range(65)] + [("i", 8), ("i", 16), ("i", 32), ("i", 64)]
NUMBERS += [("f", 32), ("f", 64)]


def random_stretch(random, kind, bits, size, file):
    def maybe():
        return random.random() < 0.4

    is_plain = bits in (8, 16, 32, 64) and (kind != "u" or maybe())
    first_bit = int(random.integers(9)) * (bits if is_plain else 1)
    data = random.integers(256, size=-(-(first_bit + size * bits) // 8), dtype=np.uint8)
    own = Stretch(data, size, kind, bits, maybe() or not is_plain, Encoding(), first_bit)
    if is_plain and maybe():
        own = own._replace(shuffled=True)
    elif is_plain and maybe():
        offset = os.lseek(file, 0, os.SEEK_END) + first_bit // 8
        os.write(file, data)
        in_file = InFile(file, offset, lambda offset, out: os.preadv(file, [out], offset))
        own = own._replace(data=in_file, first_bit=0)
    elif maybe():
        picks = random.integers(size, size=size, dtype=np.int32)
        picks[size // 3 :] = np.arange(size - size // 3)  # blocks of these take a shorter way
        own = own._replace(picks=picks)
    missing = tuple(random.choice(own.decode(), random.integers(4)))
    scaling = random.normal(size=2) if maybe() else (1, 0)
    limits = (-1.0, 2.0 ** (bits - 2)) if maybe() else None
    own = own._replace(encoding=Encoding(missing, *scaling, kind == "i" and maybe(), limits))
    if maybe():
        classes = random.integers(5, size=size, dtype=np.int32)
        own = own._replace(classes=classes, factors=random.normal(size=5))
    if maybe():
        places = np.flatnonzero(random.random(size) < 0.1).astype(np.int32)
        own = own._replace(patch_places=places, patch_values=random.normal(size=len(places)))
    return own


@pytest.mark.parametrize(("kind", "bits"), NUMBERS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), period=st.integers(1, 700))
def test_both_give_the_same_bits(kind, bits, seed, period):
    period *= 40 if kind == "f" else 1  # some are then longer than one read
    random, size = np.random.default_rng(seed), 3 * period
    with open("bytes", "w+b") as file:
        make = partial(random_stretch, random, kind, bits, file=file.fileno())
        states = [[make(size)], [make(cut := int(random.integers(1, size))), make(size - cut)]]
        weights, results = [0.3, random.normal(size=period)], []
        for accumulate in (
            stretch.accumulate,
            *(lambda *given, k=narrower: compiled.accumulate(*given, k) for narrower in range(3)),
        ):
            arrays = np.ones((2, size))
            addends = list(zip(states, weights, [None, arrays[1]], strict=True))
            count = accumulate(arrays[0], size, addends)
            results.append((count, np.where(np.isnan(arrays), np.nan, arrays).tobytes()))
    assert len(set(results)) == 1


@pytest.mark.parametrize("narrower", range(3))
@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
@pytest.mark.parametrize("marks", [(), (3.0,), (3.0, -5.0), (3.0, -5.0, 7.0), (3.0 + 1e-9,)])
def test_the_single_loop_for_float32(narrower, dtype, marks):
    values = np.random.default_rng(0).integers(-9, 9, 70_001).astype(dtype)
    total = np.ones(len(values))
    state = [plain_stretch(values, Encoding(marks))], 0.3, None
    compiled.accumulate(total, len(total), [state], narrower)
    exact = values.astype(float)
    assert_array_equal(total, 1 + 0.3 * np.where(np.isin(exact, marks), np.nan, exact))


def test_integers_of_every_width():
    data = np.random.default_rng(0).integers(256, size=100, dtype=np.uint8)
    digits = f"{int.from_bytes(data):0800b}"[3:]
    for bits in range(1, 65):
        expected = [float(int(digits[k * bits :][:bits], 2)) for k in range(11)]
        assert_array_equal(Stretch(data, 11, "u", bits, True, Encoding(), 3).decode(), expected)


@pytest.mark.parametrize(
    "change",
    [
        {"first_bit": 64},
        {"first_bit": -64},
        {"size": 3},
        {"bits": 16},
        {"picks": np.int32([0, 1, 2, 4])},
        {"picks": np.int32([0, 1, 2])},
        {"classes": np.int32([0, 0, 0, 1]), "factors": np.ones(1)},
        {"patch_places": np.int32([-1]), "patch_values": np.ones(1)},
    ],
)
def test_nothing_outside_an_array_is_touched(change):
    with pytest.raises(ValueError, match="does not fit"):
        weighted_sum.decode([plain_stretch(np.ones(4))._replace(**change)], np.empty(4))


def test_a_file_that_shrinks_is_named():
    np.ones(9).tofile("short")
    with Handles() as handles, pytest.raises(DfiError, match="short is truncated"):
        handles.read_at("short", 0, np.empty(1))
        descriptor, read_at = handles.kept["short"]
        whole = Stretch(InFile(descriptor, 0, read_at), 10, "f", 64, False, Encoding())
        weighted_sum.decode([whole], np.empty(10))
