"""This module computes the response |H(θ)| = |Σ h_k exp(ikθ)| of any weights, with θ = ωΔt."""

import math

import numpy as np

from dfitool.common.arrays import Floats


def amplitude(weights: Floats, angle: float) -> float:
    """Return |H(θ)| at one angle θ, in radians per step."""
    lags = np.arange(len(weights)) - len(weights) // 2
    return float(abs(np.sum(weights * np.exp(1j * angle * lags))))


def sampled_amplitude(weights: Floats) -> tuple[Floats, Floats]:
    """Return evenly spaced angles from 0 to π, at least eight to a lobe, and |H| at each."""
    points = max(8192, 2 ** (8 * len(weights)).bit_length())  # a power of two suits the FFT
    return np.linspace(0, math.pi, points // 2 + 1), np.abs(np.fft.rfft(weights, points))


def largest_amplitude(weights: Floats, lowest_angle: float) -> float:
    """Return the maximum of |H(θ)| for θ from `lowest_angle` to π."""
    angles, amplitudes = sampled_amplitude(weights)
    peak = int(np.argmax(np.where(angles >= lowest_angle, amplitudes, -1)))
    candidates = [lowest_angle, float(angles[peak])]
    if 0 < peak < len(angles) - 1:
        before, top, after = amplitudes[peak - 1 : peak + 2]
        if top > max(before, after):  # the vertex of a parabola finds the peak between samples
            shift = (before - after) / (2 * (before - 2 * top + after))
            spacing = angles[1] - angles[0]
            candidates.append(max(lowest_angle, angles[peak] + shift * spacing))
    return max(amplitude(weights, angle) for angle in candidates)
