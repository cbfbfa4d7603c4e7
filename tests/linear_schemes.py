"""This is the closed form of each scheme for the linear model."""

from linear_model import growth
from support import dolph


def factor(scheme, backward_step=600, diffusion=True):
    """Return what a scheme multiplies each oscillator by, in a window of 7 states over an hour."""
    count = 1800 // backward_step
    weights, back_weights = dolph(600, 3, 3600), dolph(backward_step, count, 3600)
    back, dry = growth(-backward_step, 0, diffusion), growth(backward_step, 0, diffusion)
    wet = growth(600, 1, 1)
    adiabatic = sum(
        h * (back if k < 0 else dry) ** abs(k) for k, h in enumerate(back_weights, -count)
    )
    forward = sum(h * wet**k for k, h in enumerate(weights))
    diabatic, drift = back**count * forward, back**count * wet**3
    return {
        1: adiabatic,
        2: diabatic,
        3: diabatic + 1 - drift,
        4: (diabatic + 1 - drift) * adiabatic,
        5: diabatic + adiabatic - adiabatic * drift,
        6: forward,
        7: forward * sum(h * back**k for k, h in enumerate(back_weights)),
    }[scheme]
