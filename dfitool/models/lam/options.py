"""The built-in model takes its options from a namelist group of its own, NAMLAM."""

from dataclasses import asdict, dataclass, field, fields, replace

from dfitool.config.configuration import Configuration, Lookup


@dataclass(frozen=True)
class ModelOptions:
    """These are the values of NAMLAM's keys, which docs/model.md describes.

    The repr is part of the keys of stored legs, so it must never change. A new option therefore
    has ``repr=False``, and a default that is zero or false.
    """

    predictor_corrector: bool = False
    corrector_steps: int = 1
    trajectory_iterations: int = 3
    decentring: float = 0.0
    reference_margin: float = 0.01  # of the semi-implicit geopotential above the deepest fluid
    kappa: float = 0.0  # 0 for cubic Lagrange interpolation, 1 for quadratic
    slhd: bool = False
    slhd_kappa: float = 6.0
    slhd_sensitivity: float = 5.0
    diffusion_time: float = 3600.0  # s, for the shortest wave
    relaxation_points: int = 8
    drag: float = 1e-7  # 1/m: the drag coefficient over the depth that it acts on
    saturation: float = 0.01  # kg/kg, at the mean depth
    latent_effect: float = 2.5e5  # m² s⁻² of geopotential lost for each kg/kg condensed
    weight_diffusion: float = field(default=0.0, repr=False)  # ε of the interpolator
    orography_diffusion: float = field(default=0.0, repr=False)
    quadratic_orography: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        """Return the text that identifies stored legs: the repr, and newer options that are on."""
        text = repr(self)
        for option in fields(self):
            value = getattr(self, option.name)
            if value and not option.repr:
                text += f" {option.name}={value}"
        return text


_KEY_OF_OPTION = {
    "predictor_corrector": "LPC_FULL",
    "corrector_steps": "NSITER",
    "trajectory_iterations": "NITMP",
    "decentring": "VESL",
    "reference_margin": "SIMARGIN",
    "kappa": "RKAPPA",
    "slhd": "LSLHD",
    "slhd_kappa": "SLHDKMAX",
    "slhd_sensitivity": "SLHDA0",
    "diffusion_time": "HDTIME",
    "relaxation_points": "NBZONE",
    "drag": "RDRAG",
    "saturation": "QSAT",
    "latent_effect": "RLATENT",
    "weight_diffusion": "SLHDEPSH",
    "orography_diffusion": "ORODIFF",
    "quadratic_orography": "LOROQUAD",
}


def model_options(configuration: Configuration | None) -> ModelOptions:
    """Return the options that a configuration sets, with the defaults for the rest."""
    keys = Lookup(configuration)
    defaults = ModelOptions()
    given = {
        option: keys.get(_KEY_OF_OPTION[option], default)
        for option, default in asdict(defaults).items()
    }
    keys.check()
    return replace(defaults, **given)
