"""Météo-France's own library. It may abort, so this runs as a process of its own.

python fa_oracle.py read FILE...             writes FILE.npz here, with each field and `valid`
python fa_oracle.py pack FILE OUT:K:BITS...  writes FILE again, with the packing K
python fa_oracle.py judge FILE...            prints for each whether it opens, lists and reads
"""

import os
import re
import sys
from datetime import datetime, timedelta
from pathlib import Path

import falfilfa4py
import numpy as np
from falfilfa4py import FA, LFI


def parts(name):
    level = re.fullmatch(r"([SX])(\d{3})(.+)", name)
    return (level[1], int(level[2]), level[3]) if level else (name[:4], 0, name[4:])


def load(path, frame):
    """The open file, each field's values with whether it is spectral, and the date."""
    unit = FA.wfaitou(path, "OLD", frame)
    LFI.wlfipos(unit)
    listed = [LFI.wlficas(unit, True) for _ in range(LFI.wlfinaf(unit)[0])]
    words = {n.rstrip(): LFI.wlfilec(unit, n, size, True) for n, size, _ in listed if size}
    n, rows, columns, _, kind = words["CADRE-DIMENSIONS"].tolist()
    if kind > 0:
        sizes = 2 * int(words["CADRE-REDPOINPOL"][: rows // 2].sum()), (n + 1) * (n + 2)
    else:
        tops = [n * np.sqrt(1 - (m / max(-kind, 1)) ** 2) for m in range(1 - kind)]
        sizes = rows * columns, 4 * sum(int(top + 1e-10) + 1 for top in tops)
    fields = {}
    for name, article in list(words.items())[6:]:
        if len(article) > 4 and -2 <= article[0] < 300 and article[1] in (0, 1):
            is_spectral = bool(article[1])
            is_whole = len(article) - 2 in (sizes[0], sizes[0] // 2) or article[0] > 1
            if not name.startswith("DAT") and (is_spectral or is_whole) and "_FBUF" not in name:
                values, *missing = FA.wfacilo(sizes[is_spectral], unit, *parts(name), is_spectral)
                if missing[0]:
                    values[np.isnan(values) | (values == missing[1])] = 1e20
                fields[name] = values, is_spectral
    date = FA.wfadiex(unit)
    return unit, fields, date


def read(*paths):
    for index, path in enumerate(paths):
        unit, fields, date = load(path, f"FRAME{index}")
        FA.wfairme(unit, "KEEP")
        seconds = date[13] + date[14] if date[11] else 3600 * (date[3] + date[6]) + 60 * date[4]
        valid = datetime(*date[:3]) + timedelta(seconds=int(seconds))
        np.savez(
            f"{Path(path).name}.npz",
            valid=valid.isoformat(),
            **{n: v[0] for n, v in fields.items()},
        )


def pack(source, *targets):
    FA.set_fa_limits(JPXTRO=101, JPXLAT=202)
    _, fields, date = load(source, "FRAME")
    for path, packing, bits in (target.split(":") for target in targets):
        if os.fork():  # a second file may make the library abort
            assert os.wait()[1] == 0, path
            continue
        unit = FA.wfaitou(path, "NEW", "FRAME")
        FA.wfandax(unit, date)
        for name, (values, is_spectral) in list(fields.items())[:: len(fields) // 25 + 1]:
            FA.wfagote(unit, int(packing), int(bits), int(bits), 2, 1, 0)
            is_masked = bool((values == 1e20).any())
            FA.wfaieno(unit, *parts(name), values.size, values, is_spectral, is_masked, 1e20)
        FA.wfairme(unit, "KEEP")
        os._exit(0)


def judge(*paths):
    """A file is accepted if each article after the dates is listed and read as a field."""
    FA.set_fa_limits(JPXTRO=101, JPXLAT=202)
    for path in paths:
        if os.fork():
            print("refused" if os.wait()[1] else "accepted", flush=True)
            continue
        os.dup2(2, 1)
        try:
            unit, fields, _ = load(path, "FRAME")
            LFI.wlfipos(unit)
            names = [LFI.wlficas(unit, True)[0].rstrip() for _ in range(LFI.wlfinaf(unit)[0])]
            for name in names[6:]:
                if not name.startswith("DAT"):
                    assert FA.wfanion(unit, *parts(name))[0]
            if "DFITOOL-RECORD" in names:
                points = len(fields["SURFTEMPERATURE"][0])
                assert not FA.wfacilo(points, unit, *parts("DFITOOL-RECORD"), False)[0].any()
        except Exception:
            os._exit(1)
        os._exit(0)


if __name__ == "__main__":
    falfilfa4py.init_env(no_mpi=True, mute_FA4py=True)
    {"read": read, "pack": pack, "judge": judge}[sys.argv[1]](*sys.argv[2:])
