"""GRIB for the tests, written and read by plain ecCodes."""

from datetime import datetime, timedelta
from pathlib import Path

import eccodes
import numpy as np

MISSING = -7.7e33
KEYS = "shortName paramId typeOfLevel level edition packingType bitsPerValue dataDate dataTime"


def message(values, seconds, sample="regular_ll_pl_grib2", **keys):
    """Valid `seconds` after 2020 began. Values that are NaN are missing."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    values = np.ravel(values).astype(float)
    is_second_edition = eccodes.codes_get(handle, "edition") == 2
    settings = {"dataDate": 20200101, "dataTime": 0, "bitsPerValue": 24, **keys}
    if "shortName" not in keys:
        settings.setdefault("paramId", 130)
    if is_second_edition:
        step = {"indicatorOfUnitOfTimeRange": 13, "forecastTime": int(seconds)}
    else:
        unit, count = (254, seconds) if seconds % 60 else (0, seconds // 60)
        step = {"timeRangeIndicator": 10, "unitOfTimeRange": unit}
        step |= {"P1": int(count) // 256, "P2": int(count) % 256}
    for key, value in (step | settings).items():
        (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
    eccodes.codes_set(handle, "missingValue", MISSING)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=MISSING))
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data


def write_messages(path, messages):
    Path(path).write_bytes(b"".join(messages))


def read_messages(path, *more):
    """For each field: some keys, its `values`, its `valid` time, its `step` and its `bytes`."""
    found = []
    eccodes.codes_grib_multi_support_on()
    with open(path, "rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            keys = [
                key
                for key in (*KEYS.split(), "number", "second", *more)
                if eccodes.codes_is_defined(handle, key)
            ]
            entry = {key: eccodes.codes_get(handle, key) for key in keys}
            entry["bytes"] = eccodes.codes_get_message(handle)
            eccodes.codes_set(handle, "missingValue", MISSING)
            values = eccodes.codes_get_values(handle)
            eccodes.codes_set(handle, "stepUnits", "s")
            step = eccodes.codes_get(handle, "endStep", int)
            start = datetime.strptime(f"{entry['dataDate']}{entry['dataTime']:04}", "%Y%m%d%H%M")
            valid = start + timedelta(seconds=step + entry.get("second", 0))
            values[values == MISSING] = np.nan
            found.append(entry | {"values": values, "valid": valid.isoformat(), "step": step})
            eccodes.codes_release(handle)
        eccodes.codes_grib_multi_support_reset_file(file)
    eccodes.codes_grib_multi_support_off()
    return found
