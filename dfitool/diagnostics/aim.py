"""What advice aims for, unless told otherwise. This module is light enough for ``--help``."""

from typing import NamedTuple

FASTEST_WEATHER = 100.0  # m/s


class Aim(NamedTuple):
    """Fractions of the RMS tendency."""

    noise_left: float = 0.02
    weather_lost: float = 0.05
