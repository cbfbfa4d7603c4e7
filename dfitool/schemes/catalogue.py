"""The schemes of Yessad (2018, section 2.3), as stages, legs and a closing correction."""

from typing import NamedTuple, TypeAlias

from dfitool.config.settings import Sampling, Settings
from dfitool.errors import DfiError, did_you_mean

INITIAL = "initial"


class Snapshot(NamedTuple):
    """The unfiltered state at one step of a leg."""

    leg: str
    step: int

    def __str__(self) -> str:
        return f"step {self.step} of leg {self.leg}"


#: A state that a scheme can name: INITIAL, a stage's filtered state by its name, or a snapshot.
StateName: TypeAlias = str | Snapshot


class PlannedLeg(NamedTuple):
    name: str
    start: StateName
    start_offset: float  # seconds after t₀
    dt: float  # negative for a backward leg
    steps: int
    physics: bool
    diffusion: bool


class Stage(NamedTuple):
    """The legs that lead to one filtered window."""

    name: str
    legs: tuple[PlannedLeg, ...]  # those to run; a leg shared with an earlier stage is not here
    window: tuple[PlannedLeg, ...]  # those whose states are filtered
    sampling: Sampling
    adiabatic: bool  # whether RTDFIA and NSTDFIA govern the window, or RTDFI and NSTDFI

    def position(self, leg: PlannedLeg, step: int) -> int:
        """Where a step of one of the window's legs stands in it, counted from the earliest."""
        if len(self.window) == 2:
            origin = self.sampling.half_steps
        else:
            origin = 0 if leg.dt > 0 else leg.steps
        return origin + (step if leg.dt > 0 else -step)

    def snapshot(self, position: int) -> Snapshot:
        """The inverse of `position`. A start that two legs share is taken from the first."""
        for leg in self.window:
            step = (position - self.position(leg, 0)) * (1 if leg.dt > 0 else -1)
            if 0 <= step <= leg.steps:
                return Snapshot(leg.name, step)
        raise IndexError(position)

    @property
    def start_offset(self) -> float:
        """Seconds from t₀ to the earliest state of the window."""
        leg = self.window[0]
        return leg.start_offset + min(0.0, leg.dt * leg.steps)


class Scheme(NamedTuple):
    """F(X₀) = `base` + `added` − `subtracted`, or just `base`."""

    number: int
    title: str
    stages: tuple[Stage, ...] = ()
    base: str = INITIAL
    correction: tuple[StateName, StateName] | None = None  # (added, subtracted)

    @property
    def legs(self) -> tuple[PlannedLeg, ...]:
        return tuple(leg for stage in self.stages for leg in stage.legs)

    @property
    def cost(self) -> int:
        return sum(leg.steps for leg in self.legs)

    @property
    def passes(self) -> int:
        """How often a wave of a linear model meets the filter."""
        return 1 + any(leg.start in [s.name for s in self.stages] for leg in self.legs)

    @property
    def terms(self) -> tuple[StateName, ...]:
        return (self.base, *(self.correction or ()))

    @property
    def formula(self) -> str:
        return "{} + {} - {}".format(*self.terms) if self.correction else self.base

    @property
    def earlier_results(self) -> list[str]:
        """The stages before the last whose filtered states enter the formula."""
        return [stage.name for stage in self.stages[:-1] if stage.name in self.terms]

    @property
    def is_valid_later(self) -> bool:
        """Return whether the result is valid after t₀, because no leg ever runs backward."""
        return bool(self.legs) and all(leg.dt > 0 for leg in self.legs)

    @property
    def corrects_with_initial(self) -> bool:
        """Return whether the unfiltered initial state is a term of the closing formula."""
        return INITIAL in self.terms

    @property
    def window_holds_unfiltered(self) -> bool:
        """Whether the centre of the last window is X itself, and not a run's way back to it."""
        return bool(self.stages) and all(leg.start == INITIAL for leg in self.stages[-1].window)

    def stage(self, name: str | None = None) -> Stage:
        """A stage by name; the last by default."""
        if not self.stages:
            raise DfiError(
                "NEDFI=0 computes weights and filters nothing. Use `dfitool weights`, "
                "or choose a scheme, as in --set NEDFI=7."
            )
        by_name = {stage.name: stage for stage in self.stages}
        if name is not None and name not in by_name:
            raise DfiError(
                f"NEDFI={self.number} has no stage {name!r}; it has {', '.join(by_name)}."
                + did_you_mean(name, by_name)
            )
        return self.stages[-1] if name is None else by_name[name]


def scheme_for(settings: Settings) -> Scheme:
    build = _Builder(settings)
    centre_of_diabatic = Snapshot("diabatic", settings.forward.half_steps)
    match settings.scheme:
        case 0:
            return Scheme(0, "weights only")
        case 1:
            return Scheme(1, "adiabatic", (build.adiabatic("adiabatic", INITIAL),), "adiabatic")
        case 2:
            return Scheme(2, "diabatic", (build.diabatic(INITIAL),), "diabatic")
        case 3:
            stages: tuple[Stage, ...] = (build.diabatic(INITIAL),)
            correction: tuple[StateName, StateName] = (INITIAL, centre_of_diabatic)
            return Scheme(3, "diabatic with correction", stages, "diabatic", correction)
        case 4:
            stages = (build.adiabatic("adiabatic", INITIAL), build.diabatic("adiabatic"))
            correction = ("adiabatic", centre_of_diabatic)
            return Scheme(4, "adiabatic, then diabatic", stages, "diabatic", correction)
        case 5:
            first = build.adiabatic("adiabatic", INITIAL)
            second = build.diabatic(INITIAL, shared=first.legs[0])
            stages = (first, second, build.adiabatic("correction", centre_of_diabatic))
            return Scheme(5, "modified diabatic", stages, "diabatic", ("adiabatic", "correction"))
        case 6:
            return Scheme(6, "forward only", (build.forward("forward", INITIAL, 0.0),), "forward")
        case _:
            sampling = settings.backward
            leg = build.adiabatic_leg("backward", INITIAL, -1, 2 * sampling.half_steps)
            backward = Stage("backward", (leg,), (leg,), sampling, adiabatic=True)
            forward = build.forward("forward", "backward", -sampling.half_span)
            return Scheme(7, "backward, then forward", (backward, forward), "forward")


class _Builder(NamedTuple):
    settings: Settings

    def adiabatic_leg(self, name: str, start: StateName, direction: int, steps: int) -> PlannedLeg:
        dt = direction * self.settings.backward_step
        return PlannedLeg(name, start, 0.0, dt, steps, False, self.settings.adiabatic_diffusion)

    def adiabatic(self, name: str, start: StateName) -> Stage:
        """A(Y): as far backward as forward from Y, without physics."""
        sampling = self.settings.backward
        legs = (
            self.adiabatic_leg(f"{name}-backward", start, -1, sampling.half_steps),
            self.adiabatic_leg(f"{name}-forward", start, 1, sampling.half_steps),
        )
        return Stage(name, legs, legs, sampling, adiabatic=True)

    def forward(self, name: str, start: StateName, offset: float, *first: PlannedLeg) -> Stage:
        sampling = self.settings.forward
        leg = PlannedLeg(name, start, offset, sampling.step, 2 * sampling.half_steps, True, True)
        return Stage(name, (*first, leg), (leg,), sampling, adiabatic=False)

    def diabatic(self, start: StateName, shared: PlannedLeg | None = None) -> Stage:
        """D(Y): backward from Y, unfiltered, then twice as far forward with physics."""
        half_steps = self.settings.backward.half_steps
        back = shared or self.adiabatic_leg("diabatic-backward", start, -1, half_steps)
        turn = Snapshot(back.name, back.steps)
        return self.forward("diabatic", turn, back.dt * back.steps, *([] if shared else [back]))
