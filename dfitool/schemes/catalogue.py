"""Each scheme of Yessad (2018, section 2.3) is data: stages, legs and a closing correction."""

import math
from typing import NamedTuple, TypeAlias

from dfitool.config.settings import Sampling, Settings
from dfitool.errors import DfiError, did_you_mean

INITIAL = "initial"


class Snapshot(NamedTuple):
    """A snapshot names the unfiltered state at one step of a leg."""

    leg: str
    step: int

    def __str__(self) -> str:
        return f"step {self.step} of leg {self.leg}"


#: A state that a scheme can name: INITIAL, a stage's filtered state by its name, or a snapshot.
StateName: TypeAlias = str | Snapshot


class PlannedLeg(NamedTuple):
    """A planned leg is one model run of a scheme, with the state from which it starts."""

    name: str
    start: StateName
    start_offset: float  # seconds after t₀
    dt: float  # negative for a backward leg
    steps: int
    physics: bool
    diffusion: bool
    every: int = 1  # Only the steps that are multiples of this are needed.


class Stage(NamedTuple):
    """A stage is made of the legs that lead to one filtered window."""

    name: str
    legs: tuple[PlannedLeg, ...]  # those to run; a leg shared with an earlier stage is not here
    window: tuple[PlannedLeg, ...]  # those whose states are filtered
    sampling: Sampling
    adiabatic: bool  # whether RTDFIA and NSTDFIA govern the window, or RTDFI and NSTDFI

    @property
    def is_one_run(self) -> bool:
        """Return whether a single leg makes all the states of the window."""
        return len(self.window) == 1

    def position(self, leg: PlannedLeg, step: int) -> int:
        """Return where a step of one of the window's legs stands, counted from the earliest."""
        if len(self.window) == 2:  # the two legs run away from the centre
            origin = self.sampling.half_steps
        else:
            origin = 0 if leg.dt > 0 else leg.steps
        return origin + (step if leg.dt > 0 else -step)

    def snapshot(self, position: int) -> Snapshot:
        """Return the step that stands at `position` in the window, counted from the earliest.

        A start that two legs share is taken from the first of them.
        """
        for leg in self.window:
            step = (position - self.position(leg, 0)) * (1 if leg.dt > 0 else -1)
            if 0 <= step <= leg.steps:
                return Snapshot(leg.name, step)
        raise IndexError(position)

    @property
    def start_offset(self) -> float:
        """Return the seconds from t₀ to the earliest state of the window."""
        leg = self.window[0]
        return leg.start_offset + min(0.0, leg.dt * leg.steps)


class Correction(NamedTuple):
    """A correction adds one state to the filtered state of a scheme, and subtracts another."""

    added: StateName
    subtracted: StateName


class Scheme(NamedTuple):
    """A scheme is one value of NEDFI.

    Its result F(X₀) is the filtered state of the stage `base`. With a `correction` it is
    base + added − subtracted.
    """

    number: int
    title: str
    stages: tuple[Stage, ...] = ()
    base: str = INITIAL
    correction: Correction | None = None

    @property
    def legs(self) -> tuple[PlannedLeg, ...]:
        """Return the legs of all stages, in the order in which they run."""
        return tuple(leg for stage in self.stages for leg in stage.legs)

    @property
    def cost(self) -> int:
        """Return the number of model steps in all legs together."""
        return sum(leg.steps for leg in self.legs)

    @property
    def passes(self) -> int:
        """Return how often a wave of a linear model meets the filter: once or twice."""
        filtered_states = {stage.name for stage in self.stages}
        return 2 if any(leg.start in filtered_states for leg in self.legs) else 1

    @property
    def terms(self) -> tuple[StateName, ...]:
        """Return the states in the closing formula: the base, then any added and subtracted."""
        return (self.base, *(self.correction or ()))

    @property
    def formula(self) -> str:
        """Return the closing formula as text for the user."""
        if self.correction is None:
            return self.base
        return f"{self.base} + {self.correction.added} - {self.correction.subtracted}"

    @property
    def earlier_results(self) -> list[str]:
        """Return the stages before the last whose filtered states enter the formula."""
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
        """Return whether the last window's centre is X itself, and not a run's way back to it."""
        return bool(self.stages) and all(leg.start == INITIAL for leg in self.stages[-1].window)

    def stage(self, name: str | None = None) -> Stage:
        """Return the stage called `name`, or the last one. Raise DfiError if there is none."""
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
    """Return the scheme that NEDFI chooses, with the steps and spans of these settings."""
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
            correction = Correction(added=INITIAL, subtracted=centre_of_diabatic)
            return Scheme(3, "diabatic with correction", stages, "diabatic", correction)
        case 4:
            stages = (build.adiabatic("adiabatic", INITIAL), build.diabatic("adiabatic"))
            correction = Correction(added="adiabatic", subtracted=centre_of_diabatic)
            return Scheme(4, "adiabatic, then diabatic", stages, "diabatic", correction)
        case 5:
            adiabatic = build.adiabatic("adiabatic", INITIAL)
            backward_leg, _forward_leg = adiabatic.legs
            diabatic = build.forward_from_end_of(backward_leg)
            stages = (adiabatic, diabatic, build.adiabatic("correction", centre_of_diabatic))
            correction = Correction(added="adiabatic", subtracted="correction")
            return Scheme(5, "modified diabatic", stages, "diabatic", correction)
        case 6:
            return Scheme(6, "forward only", (build.forward("forward", INITIAL, 0.0),), "forward")
        case _:
            sampling = settings.backward
            leg = build.adiabatic_leg("backward", INITIAL, -1, 2 * sampling.half_steps)
            backward = Stage("backward", (leg,), (leg,), sampling, adiabatic=True)
            forward = build.forward("forward", "backward", -sampling.half_span)
            return Scheme(7, "backward, then forward", (backward, forward), "forward")


class _Builder(NamedTuple):
    """This makes the legs and stages of which the schemes are put together."""

    settings: Settings

    def adiabatic_leg(self, name: str, start: StateName, direction: int, steps: int) -> PlannedLeg:
        """Return a leg without physics, which runs forward if `direction` is 1 and back if −1."""
        dt = direction * self.settings.backward_step
        diffusion = self.settings.adiabatic_diffusion
        every = math.gcd(self.settings.every, steps)  # An unfiltered leg may have any length.
        return PlannedLeg(
            name, start, 0.0, dt, steps, physics=False, diffusion=diffusion, every=every
        )

    def adiabatic(self, name: str, start: StateName) -> Stage:
        """Return A(Y), which runs as far backward as forward from `start`, without physics."""
        sampling = self.settings.backward
        legs = (
            self.adiabatic_leg(f"{name}-backward", start, -1, sampling.half_steps),
            self.adiabatic_leg(f"{name}-forward", start, 1, sampling.half_steps),
        )
        return Stage(name, legs, legs, sampling, adiabatic=True)

    def forward(self, name: str, start: StateName, offset: float) -> Stage:
        """Return a stage of one forward leg with physics, begun `offset` seconds after t₀."""
        sampling = self.settings.forward
        steps = 2 * sampling.half_steps
        leg = PlannedLeg(
            name,
            start,
            offset,
            sampling.step,
            steps,
            physics=True,
            diffusion=True,
            every=self.settings.every,
        )
        return Stage(name, (leg,), (leg,), sampling, adiabatic=False)

    def diabatic(self, start: StateName) -> Stage:
        """Return D(Y), which runs backward from `start`, unfiltered, then twice as far forward."""
        half_steps = self.settings.backward.half_steps
        backward_leg = self.adiabatic_leg("diabatic-backward", start, -1, half_steps)
        stage = self.forward_from_end_of(backward_leg)
        return stage._replace(legs=(backward_leg, *stage.legs))

    def forward_from_end_of(self, backward_leg: PlannedLeg) -> Stage:
        """Return the forward part of D(Y), which starts where `backward_leg` ends."""
        turn = Snapshot(backward_leg.name, backward_leg.steps)
        return self.forward("diabatic", turn, backward_leg.dt * backward_leg.steps)
