"""NAMLAM, the built-in model's own namelist group."""

from dataclasses import dataclass, field, fields, replace

from dfitool.config.configuration import Configuration, Lookup


@dataclass(frozen=True)
class ModelOptions:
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
    weight_diffusion: float = field(default=0.0, repr=False)  # ε
    orography_diffusion: float = field(default=0.0, repr=False)
    quadratic_orography: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        """Stored legs have it in their keys, so later options show only where they are on."""
        later = {f.name: getattr(self, f.name) for f in fields(self) if not f.repr}
        return repr(self) + "".join(f" {name}={value}" for name, value in later.items() if value)


_KEYS = {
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
    keys, defaults = Lookup(configuration), ModelOptions()
    given = {f.name: keys.get(_KEYS[f.name], getattr(defaults, f.name)) for f in fields(defaults)}
    keys.check()
    return replace(defaults, **given)
