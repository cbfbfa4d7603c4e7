"""This sums FA files with Météo-France's library: `with_falfilfa.py WEIGHTS OUTPUT FILES...`.

WEIGHTS has commas between its numbers. With `pack` in its place, one file is written again at
18 bits.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import falfilfa4py
import numpy as np
from falfilfa4py import FA, LFI

COEFFICIENTS = 4 * sum(m * m + n * n <= 191**2 for m in range(192) for n in range(192))
UNPACKED, PACKED = 0, 2  # the library's codes for how a field is stored

#: The library names a field by a prefix, a level and a quantity, as in S001TEMPERATURE.
FieldKey = tuple[str, int, str]


def upper_air_fields(unit: int) -> Iterator[tuple[FieldKey, np.ndarray]]:
    """Yield the key and the coefficients of each field on a model level in an open file."""
    LFI.wlfipos(unit)  # goes to the first article
    article_count = LFI.wlfinaf(unit)[0]
    names = [LFI.wlficas(unit, True)[0].rstrip() for _ in range(article_count)]
    for name in names:
        if name.startswith("S0"):
            key = "S", int(name[1:4]), name[4:]
            yield key, FA.wfacilo(COEFFICIENTS, unit, *key, True)[0]


def write(path: str, date: np.ndarray, fields: dict[FieldKey, np.ndarray], packing: int) -> None:
    """Write spectral fields to a new file, on the frame of an input that is still open."""
    Path(path).unlink(missing_ok=True)
    unit = FA.wfaitou(path, "NEW", "FRAME")
    FA.wfandax(unit, date)
    FA.wfagote(unit, packing, 18, 18, 10, 1, 0)
    for key, values in fields.items():
        FA.wfaieno(unit, *key, values.size, values, True, False, 1e20)
    FA.wfairme(unit, "KEEP")


def main(weights_text: str, output: str, *paths: str) -> None:
    """Write the weighted sum of the files at `paths`, with the date of the last."""
    only_packs = weights_text == "pack"
    weights = [1.0] if only_packs else [float(weight) for weight in weights_text.split(",")]
    falfilfa4py.init_env(no_mpi=True, mute_FA4py=True)
    totals = {}
    for weight, path in zip(weights, paths, strict=True):
        unit = FA.wfaitou(path, "OLD", "FRAME")
        for key, values in upper_air_fields(unit):
            totals[key] = totals.get(key, 0) + weight * values
        date = FA.wfadiex(unit)
        if path != paths[-1]:  # the library forgets the frame when its last file is closed
            FA.wfairme(unit, "KEEP")
    write(output, date, totals, PACKED if only_packs else UNPACKED)


if __name__ == "__main__":
    main(*sys.argv[1:])
