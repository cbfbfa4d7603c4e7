"""`initialise` sums any kind of array in float64, and shares none with the model or the caller."""

import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dfitool
from dfitool.kernel import weighted_sum

START = np.random.default_rng(0).uniform(1, 2, (3, 4)).astype(np.float32)
SCHEMES = range(1, 8)


class Foreign:
    """Like an array of JAX, this gives NumPy only a read-only view."""

    def __init__(self, values):
        self._values = np.array(values)
        self._values.flags.writeable = False

    def __array__(self, dtype=None, copy=None):
        return self._values


KINDS = {
    "float32": lambda values: values.astype(np.float32),
    "float16": lambda values: values.astype(np.float16),
    "long": lambda values: values.astype(np.longdouble),
    "big-endian 32": lambda values: values.astype(">f4"),
    "big-endian 64": lambda values: values.astype(">f8"),
    "fortran": lambda values: np.asfortranarray(values, np.float32),
    "strided": lambda values: np.repeat(values.astype(np.float32), 2, axis=-1)[..., ::2],
    "masked": lambda values: np.ma.masked_array(values.astype(np.float32), START > 1.7),
    "foreign": lambda values: Foreign(values.astype(np.float32)),
}


def configured(scheme=7, **overrides):
    return dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 4, "NEDFI": scheme, **overrides})


def widened(values):
    return np.ma.filled(np.asanyarray(values).astype(np.float64), np.nan)


class Swing:
    """This model works in place, and hands over each step through `convert`."""

    def __init__(self, convert=lambda values: values):
        self.convert = convert

    def run(self, state, leg):
        values = state["x"]
        assert values.dtype == np.float64
        for step in range(leg.steps):
            values += np.sin(step + leg.dt)
            yield {"x": self.convert(values)}


@pytest.fixture(params=["as built", "NumPy"])
def kernel(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(weighted_sum, "compiled", None)


@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_array_is_summed_in_float64(kind, kernel):
    convert = KINDS[kind]
    start = widened(convert(START))
    leg = dfitool.Leg("forward", 600.0, 8, physics=True, diffusion=True)
    steps = [widened(step["x"]) for step in Swing(convert).run({"x": start.copy()}, leg)]
    weights = dfitool.compute_weights(configured(6)).values
    expected = sum(weight * step for weight, step in zip(weights, [start, *steps], strict=True))

    result = dfitool.initialise({"x": convert(START)}, Swing(convert), configured(6))["x"]
    assert type(result) is np.ndarray
    assert result.dtype == np.float64
    assert_array_equal(result, expected)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("closing", ["plain", "bias", "guess"])
def test_float32_that_is_reused_gives_the_bits_of_fresh_float64(scheme, closing):
    reused = np.empty_like(START)

    def into_reused(values):
        reused[...] = values
        return reused

    def result(dtype, convert):
        guess = {"x": (START / 3).astype(dtype)} if closing == "guess" else None
        configuration = configured(scheme, LBIAS=closing == "bias")
        state = {"x": START.astype(dtype)}
        fields = dfitool.initialise(state, Swing(convert), configuration, guess=guess)
        assert_array_equal(state["x"], START)
        assert fields["x"].dtype == np.float64
        return fields["x"]

    fresh = result(np.float64, lambda values: widened(values.astype(np.float32)))
    assert_array_equal(result(np.float32, into_reused), fresh)


def test_the_model_may_work_in_the_arrays_that_were_given_as_the_state():
    workspace = START.copy()

    def into_workspace(values):
        workspace[...] = values
        return workspace

    expected = dfitool.initialise({"x": START}, Swing(KINDS["float32"]), configured(3))
    result = dfitool.initialise({"x": workspace}, Swing(into_workspace), configured(3))
    assert_array_equal(result["x"], expected["x"])


@pytest.mark.parametrize("shape", [(), (0, 3), (20_001,)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_constant_of_any_size_comes_back_bit_for_bit(shape, dtype, kernel):
    class Still:
        def run(self, state, leg):
            return [constant] * leg.steps

    constant = {"x": np.random.default_rng(1).normal(size=shape).astype(dtype)}
    result = dfitool.initialise(constant, Still(), configured())["x"]
    assert_array_equal(result, widened(constant["x"]), strict=True)


def test_a_wave_that_ends_where_it_began_is_not_taken_for_a_constant():
    class Wave:
        def run(self, state, leg):
            return [{"x": START + np.float32(step % 2)} for step in range(1, leg.steps + 1)]

    odd_weight = dfitool.compute_weights(configured(6)).values[1::2].sum()
    result = dfitool.initialise({"x": START}, Wave(), configured(6))["x"]
    assert_allclose(result, START + odd_weight, rtol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_lost_beside_a_missing_one_is_refused(bad):
    class Losing:
        def run(self, state, leg):
            yield from [start] * 2
            yield {"x": np.float32([np.nan, bad])}

    start = {"x": np.float32([np.nan, 1])}
    with pytest.raises(dfitool.DfiError, match=r"Leg backward .* step 3: x is NaN or infinite"):
        dfitool.initialise(start, Losing(), configured())


def test_other_arrays_come_from_the_time_at_which_the_result_is_valid():
    class Counting:
        def run(self, state, leg):
            for _ in range(leg.steps):
                state["count"] += 1
                yield state

    start = {"x": START, "count": np.zeros(2, np.int32)}
    for scheme, count in [(6, 4), (7, 0)]:
        result = dfitool.initialise(start, Counting(), configured(scheme))
        assert_array_equal(result["count"], np.int32([count, count]), strict=True)


def test_without_ldfi_the_state_comes_back_in_float64():
    result = dfitool.initialise({"x": START}, Swing(), configured(LDFI=False))
    assert_array_equal(result["x"], widened(START), strict=True)


def test_no_step_is_held_once_the_next_has_been_summed():
    handed_over = []

    def fresh(values):
        assert all(step() is None for step in handed_over[:-2])
        copy = values.copy()
        handed_over.append(weakref.ref(copy))
        return copy

    dfitool.initialise({"x": START}, Swing(fresh), configured())
    assert len(handed_over) == 16
