"""What an output asks of the engine, and the tasks that this means for one field."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from dfitool.arrays import Shape
from dfitool.classes import plain_class
from dfitool.engine import tiling
from dfitool.engine.expressions import Expression
from dfitool.engine.tasks import Product, SlidingTask, SumTask, Task, sliding_rows
from dfitool.engine.terms import Window, bind
from dfitool.filters.weights import Weights
from dfitool.storage.blueprint import Blueprint
from dfitool.storage.header import Header
from dfitool.storage.layouts import SpectralField
from dfitool.storage.paths import PathLike
from dfitool.storage.pieces import Encoder
from dfitool.storage.readers import Readers
from dfitool.storage.series import State


class Sliding(NamedTuple):
    """The filter at every position along each stretch of consecutive states, as one series."""

    stretches: Sequence[Sequence[State]]
    weights: Weights


@plain_class
class Output:
    target: PathLike
    blueprint: Blueprint
    #: For each computed field: its expression in each record, or a sliding filter.
    recipes: Mapping[str, Sequence[Expression] | Sliding]
    non_negative: Collection[str] = ()


class FieldWork:
    """One field's share of the outputs."""

    def __init__(
        self, name: str, outputs: Sequence[Output], spectral: SpectralField | None
    ) -> None:
        self.name, self.spectral = name, spectral
        self._recipes = {i: o.recipes[name] for i, o in enumerate(outputs) if name in o.recipes}
        first = outputs[next(iter(self._recipes))].blueprint.computed[name].header
        states, window_size, rows_held = [], 0, 0
        for recipe in self._recipes.values():
            if isinstance(recipe, Sliding):
                states += [state for stretch in recipe.stretches for state in stretch]
                window_size = len(recipe.weights.values)
                rows_held = sliding_rows(window_size)
            else:
                states += [state for expression in recipe for state in expression.states()]
                window_size = max(window_size, *(e.window_size() for e in recipe))
        self.headers: list[Header] = list(dict.fromkeys([first, *(s.header for s in states)]))
        self.shape: Shape = first.state_shape(name)
        self.values_read = len(states) * math.prod(self.shape)
        self.tile = tiling.tile_shape(self.headers, name, window_size if spectral else 0, rows_held)
        self.working_bytes = tiling.working_bytes(
            self.headers, name, self.tile, bool(spectral), rows_held
        )

    def tasks(
        self, readers: Readers, encoders: Sequence[Mapping[str, Encoder]], remote: bool
    ) -> Iterator[Task]:
        expressions: list[Expression] = []
        places: list[tuple[Encoder, int, int]] = []
        for output, recipe in self._recipes.items():
            encoder = encoders[output][self.name]
            if isinstance(recipe, Sliding):
                yield from self._sliding_tasks(recipe, readers, encoder, remote)
            else:
                expressions += recipe
                places += [(encoder, output, record) for record in range(len(recipe))]
        if expressions:
            terms = bind(expressions, self.name, readers, self.spectral)
            products = [Product(term, *place) for term, place in zip(terms, places, strict=True)]
            yield SumTask(products, self.shape)

    def _sliding_tasks(
        self, recipe: Sliding, readers: Readers, encoder: Encoder, remote: bool
    ) -> Iterator[Task]:
        overlap, record = len(recipe.weights.values) - 1, 0
        for stretch in recipe.stretches:
            positions = len(stretch) - overlap
            # A remote task returns all its pieces at once, so it is kept short, at the price of
            # reading again the states that it shares with the next.
            most = max(overlap, 2**22 // math.prod(self.tile)) if remote else positions
            for start in range(0, positions, most):
                part = [
                    readers(state, self.name) for state in stretch[start : start + most + overlap]
                ]
                yield SlidingTask(
                    Window(part, recipe.weights, self.spectral), encoder, record + start
                )
            record += positions
