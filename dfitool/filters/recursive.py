"""This module writes the second-order recursive "quick-start" filter as a set of weights.

With μ = tan(πΔt/TAUC)/√(√2 − 1), G = (μ/(1+μ))² and z = (1−μ)/(1+μ),

    y_n = G (x_n + 2x_{n−1} + x_{n−2}) + 2z y_{n−1} − z² y_{n−2}

from a history in which every x and y equals x_0. y_2M is linear in x_0 to x_2M.
"""

import math

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.config.settings import Sampling


def quick_start_weights(sampling: Sampling, cutoff_period: float) -> Floats:
    """Return the weights of x_0 to x_2M in y_2M, for a cut-off at `cutoff_period` seconds."""
    mu = math.tan(math.pi * sampling.step / cutoff_period) / math.sqrt(math.sqrt(2) - 1)
    gain = (mu / (1 + mu)) ** 2
    pole = (1 - mu) / (1 + mu)

    # A double pole answers an impulse with (n+1)·zⁿ; the numerator then smooths that.
    lags = np.arange(sampling.size - 1)
    impulse_response = gain * np.convolve((lags + 1) * pole**lags, [1, 2, 1])[: len(lags)]

    # x_0 stands for the whole past, so it takes what is left of the unit gain.
    return np.concatenate([[1 - math.fsum(impulse_response)], impulse_response[::-1]])
