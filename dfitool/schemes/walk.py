"""The walk takes a scheme from its initial state to its filtered one, leg by leg.

It decides which leg starts from which state, and which states are summed. It never looks into a
state: a `Store` runs the legs and makes the sums, so a state may be arrays, a file, or anything
else that the store understands.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from dfitool.config.settings import Settings
from dfitool.filters.weights import Weights, nearest_position, weights_for
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Scheme, Snapshot, StateName, scheme_for
from dfitool.schemes.closing import Term
from dfitool.schemes.formulas import scheme_result

StateT = TypeVar("StateT")


class WindowSum(Protocol[StateT]):
    """A window sum builds Σ h_k X_k from states that arrive one at a time, in any order."""

    def add(self, position: int, state: StateT) -> None:
        """Take in the state that stands at `position` in the window, counted from the earliest.

        The first state to arrive is always the start of a leg, so it outlasts the sum.
        """

    def finish(self, centre: StateT) -> StateT:
        """Return the filtered state, in which the fields that are not filtered are `centre`'s."""


class Store(Protocol[StateT]):
    """A store runs a model and holds its states, for one walk of a scheme."""

    def run_leg(self, planned: PlannedLeg, start: StateT) -> Iterable[StateT]:
        """Yield the states of a leg that begins at `start`, from step 0 to the last.

        Only every `planned.every`th is yielded. A state need stay valid only until the next
        one is asked for.
        """

    def keep(self, state: StateT) -> StateT:
        """Return a state that `run_leg` has just yielded, in a form that outlasts its leg."""

    def release(self, planned: PlannedLeg) -> None:
        """Let go of a leg, of which only what was kept or summed is still needed."""

    def begin_sum(self, weights: Weights) -> WindowSum[StateT]:
        """Return an empty sum for a window with these weights."""


@dataclass(frozen=True)
class Walked(Generic[StateT]):
    """A finished walk holds the states from which the result of its scheme is made."""

    scheme: Scheme
    #: The terms of the scheme's formula.
    terms: Mapping[StateName, StateT]
    #: The unfiltered state at, or nearest to, the time at which the result is valid.
    unfiltered: StateT
    #: The model's state at the centre of the window on which the result is based. It may lack
    #: the filtered fields.
    centre: StateT

    def filtered(self, part_of: Callable[[StateT], Term]) -> Term:
        """Return F(X) for the part of a state that `part_of` picks, such as one field's array."""
        return scheme_result(self.scheme, lambda name: part_of(self.terms[name]))


def walk(
    settings: Settings,
    store: Store[StateT],
    initial: StateT,
    keep_rest: Callable[[StateT], StateT] | None = None,
) -> Walked[StateT]:
    """Run every leg of the settings' scheme from `initial`, and sum every window, in `store`.

    `keep_rest` is like `store.keep`, but may leave out the filtered fields. If it is given, it
    keeps the centre of each window whose filtered fields the scheme never uses.
    """
    scheme = scheme_for(settings)
    weights = {stage.name: weights_for(settings, stage.sampling) for stage in scheme.stages}
    centres = {
        stage.name: stage.snapshot(settings.every * nearest_position(weights[stage.name]))
        for stage in scheme.stages
    }
    needed_at_end = {*scheme.terms, centres[scheme.base]}
    needed_whole = {*scheme.terms, *(leg.start for leg in scheme.legs)}
    if scheme.is_valid_later:
        needed_whole.add(centres[scheme.base])
    keepers: dict[StateName, Callable[[StateT], StateT]] = {
        **dict.fromkeys(centres.values(), keep_rest or store.keep),
        **dict.fromkeys(needed_whole, store.keep),
    }
    kept: dict[StateName, StateT] = {INITIAL: initial}

    for done, stage in enumerate(scheme.stages, start=1):
        size = len(weights[stage.name].values)
        positions = {stage.snapshot(settings.every * place): place for place in range(size)}
        window_sum = store.begin_sum(weights[stage.name])
        for leg in stage.legs:
            for index, state in enumerate(store.run_leg(leg, kept[leg.start])):
                snapshot = Snapshot(leg.name, index * leg.every)
                if snapshot in positions:
                    window_sum.add(positions[snapshot], state)
                if snapshot in keepers:
                    kept[snapshot] = keepers[snapshot](state)
            if leg not in stage.window:
                store.release(leg)
        kept[stage.name] = window_sum.finish(kept[centres[stage.name]])
        for leg in stage.window:
            store.release(leg)
        later_starts = {leg.start for later in scheme.stages[done:] for leg in later.legs}
        kept = {name: kept[name] for name in kept.keys() & (needed_at_end | later_starts)}

    centre = kept[centres[scheme.base]]
    return Walked(
        scheme,
        terms={name: kept[name] for name in scheme.terms},
        unfiltered=centre if scheme.is_valid_later else initial,
        centre=centre,
    )
