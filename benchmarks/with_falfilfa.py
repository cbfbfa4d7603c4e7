"""Météo-France's library: `with_falfilfa.py WEIGHTS OUTPUT FILES...` writes their sum.

With `pack` for the weights it writes one file again, at 18 bits.
"""

import sys
from pathlib import Path

import falfilfa4py
from falfilfa4py import FA, LFI

COEFFICIENTS = 4 * sum(m * m + n * n <= 191**2 for m in range(192) for n in range(192))

weights, output, *files = sys.argv[1:]
falfilfa4py.init_env(no_mpi=True, mute_FA4py=True)
totals = {}
for weight, path in zip(weights.replace("pack", "1").split(","), files, strict=True):
    unit = FA.wfaitou(path, "OLD", "FRAME")
    LFI.wlfipos(unit)
    names = [LFI.wlficas(unit, True)[0].rstrip() for _ in range(LFI.wlfinaf(unit)[0])]
    for key in (("S", int(name[1:4]), name[4:]) for name in names if name.startswith("S0")):
        totals[key] = (
            totals.get(key, 0) + float(weight) * FA.wfacilo(COEFFICIENTS, unit, *key, True)[0]
        )
    date = FA.wfadiex(unit)
    if path != files[-1]:  # the frame goes with its last file
        FA.wfairme(unit, "KEEP")
Path(output).unlink(missing_ok=True)
unit = FA.wfaitou(output, "NEW", "FRAME")
FA.wfandax(unit, date)
FA.wfagote(unit, 2 if weights == "pack" else 0, 18, 18, 10, 1, 0)
for key, values in totals.items():
    FA.wfaieno(unit, *key, values.size, values, True, False, 1e20)
FA.wfairme(unit, "KEEP")
