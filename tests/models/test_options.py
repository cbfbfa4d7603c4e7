"""Each NAMLAM key must reach the option of the built-in model that the manual names."""

from dataclasses import asdict
from pathlib import Path

import pytest

import dfitool
from dfitool.config.keys import KEYS
from dfitool.models.lam.options import ModelOptions, model_options

#: For each key: its option, its default in docs/model.md, and another value.
NAMLAM = {
    "LPC_FULL": ("predictor_corrector", False, True),
    "NSITER": ("corrector_steps", 1, 4),
    "NITMP": ("trajectory_iterations", 3, 5),
    "VESL": ("decentring", 0, 0.3),
    "SIMARGIN": ("reference_margin", 0.01, 0.4),
    "RKAPPA": ("kappa", 0, 1.5),
    "LSLHD": ("slhd", False, True),
    "SLHDKMAX": ("slhd_kappa", 6, 2.5),
    "SLHDA0": ("slhd_sensitivity", 5, 7.0),
    "SLHDEPSH": ("weight_diffusion", 0, 0.125),
    "ORODIFF": ("orography_diffusion", 0, 9.0),
    "LOROQUAD": ("quadratic_orography", False, True),
    "HDTIME": ("diffusion_time", 3600, 900.0),
    "NBZONE": ("relaxation_points", 8, 6),
    "RDRAG": ("drag", 1e-7, 2e-6),
    "QSAT": ("saturation", 0.01, 0.02),
    "RLATENT": ("latent_effect", 2.5e5, 1e4),
}
DEFAULTS = {option: default for option, default, _ in NAMLAM.values()}


def test_the_table_has_every_key_and_every_default():
    assert set(NAMLAM) == {name for name, key in KEYS.items() if key.group == "NAMLAM"}
    assert asdict(model_options(None)) == DEFAULTS


@pytest.mark.parametrize("key", NAMLAM)
def test_a_key_sets_its_option_and_no_other(key):
    option, _, value = NAMLAM[key]
    Path("fort.4").write_text(f"&NAMLAM {key}={value} /\n")
    assert asdict(model_options(dfitool.configure("fort.4"))) == DEFAULTS | {option: value}


def test_the_text_in_the_keys_of_stored_legs_stays_as_released():
    released = (
        "ModelOptions(predictor_corrector=False, corrector_steps=1, trajectory_iterations=3, "
        "decentring=0.0, reference_margin=0.01, kappa=0.0, slhd=False, slhd_kappa=6.0, "
        "slhd_sensitivity=5.0, diffusion_time=3600.0, relaxation_points=8, drag=1e-07, "
        "saturation=0.01, latent_effect=250000.0)"
    )
    assert str(ModelOptions()) == released
    assert str(ModelOptions(orography_diffusion=2.0)) == f"{released} orography_diffusion=2.0"
