"""This module holds what advice aims for by default. It is light enough for ``--help``."""

from typing import NamedTuple

FASTEST_WEATHER = 100.0  # m/s


class Aim(NamedTuple):
    """An aim limits the noise left and the weather lost, as fractions of their RMS tendencies."""

    noise_left: float = 0.02
    weather_lost: float = 0.05
