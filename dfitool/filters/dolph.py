"""This module computes the Dolph-Chebyshev filter (DOLFIL).

With N = 2M+1, x₀ = 1/cos(πΔt/TAUS) and the ripple r = 1/cosh(2M·arccosh x₀), the response is
H(θ) = r·T_2M(x₀ cos(θ/2)), and the weights are its inverse Fourier transform on N points.

Yessad (2018, section 2.2.1) prints 2πΔt in x₀. That is a misprint: Fischer and Auger (2011,
equation A2) have πΔt, and only that gives their ripples.
"""

import math

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.config.settings import Sampling


def dolph_weights(sampling: Sampling, stop_band_period: float) -> Floats:
    """Return the weights h_−M to h_M that damp periods up to `stop_band_period` seconds."""
    order = 2 * sampling.half_steps
    edge = math.pi * sampling.step / stop_band_period
    angles = math.pi * np.arange(sampling.half_steps + 1) / sampling.size

    # x − 1 for x = x₀ cos(angle), as a product: subtracting would lose it when x₀ is near 1.
    excess = -2 * np.sin((angles + edge) / 2) * np.sin((angles - edge) / 2) / math.cos(edge)
    root = np.sqrt(np.abs(excess) / 2)
    growth = order * 2 * np.arcsinh(root)  # 2M·arccosh x, where x > 1
    phase = order * 2 * np.arcsin(np.minimum(root, 1))  # 2M·arccos x, elsewhere

    # cosh(growth) / cosh(peak) as a ratio, because each overflows for a long filter.
    peak = growth[0]
    passed = (
        np.exp(np.minimum(growth - peak, 0)) * (1 + np.exp(-2 * growth)) / (1 + np.exp(-2 * peak))
    )
    response = np.where(
        excess > 0, passed, dolph_ripple(sampling, stop_band_period) * np.cos(phase)
    )

    half = np.fft.irfft(response, sampling.size)[: sampling.half_steps + 1]
    weights = np.concatenate([half[:0:-1], half])
    return weights / math.fsum(weights)


def decay_per_half_step(step: float, stop_band_period: float) -> float:
    """Return 2·arccosh x₀, so that r = 1/cosh(M times this). Both arguments are in seconds."""
    return 2 * math.asinh(math.tan(math.pi * step / stop_band_period))


def dolph_ripple(sampling: Sampling, stop_band_period: float) -> float:
    """Return the ripple r, the largest response at periods up to `stop_band_period` seconds."""
    decay = math.exp(-sampling.half_steps * decay_per_half_step(sampling.step, stop_band_period))
    return 2 * decay / (1 + decay**2)
