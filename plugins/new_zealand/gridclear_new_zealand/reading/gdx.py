"""The sets and parameters of a GDX file, as tables.

This uses the core of GAMS's library, since its layer `transfer` holds pandas back to older releases.
"""

from pathlib import Path

import gamspy_base
import numpy as np
import pandas as pd
from gams.core import gdx
from gams.core.numpy import Gams2Numpy

# EPS is a zero that is stored, where other zeros are left out.
SPECIAL_VALUES = {
    gdx.GMS_SV_UNDEF: np.nan,
    gdx.GMS_SV_NA: np.nan,
    gdx.GMS_SV_PINF: np.inf,
    gdx.GMS_SV_MINF: -np.inf,
    gdx.GMS_SV_EPS: 0.0,
}


def read_gdx(path: Path) -> dict[str, pd.DataFrame]:
    """By symbol: a categorical column for each dimension, then `value`, which is 1 for a set's members."""
    reader, handle = Gams2Numpy(gamspy_base.directory), gdx.new_gdxHandle_tp()
    is_loaded, message = gdx.gdxCreateD(handle, gamspy_base.directory, gdx.GMS_SSSIZE)
    if not is_loaded:
        raise OSError(message)
    try:
        is_open, error = gdx.gdxOpenRead(handle, str(path.resolve()))
        if not is_open:
            raise OSError(gdx.gdxErrorStr(handle, error)[1])
        labels, tables = reader.gdxGetUelList(handle), {}
        for number in range(1, gdx.gdxSystemInfo(handle)[1] + 1):
            _, name, dimensions, kind = gdx.gdxSymbolInfo(handle, number)
            if kind in (gdx.GMS_DT_SET, gdx.GMS_DT_PAR) and dimensions:
                codes, values, categories = reader.gdxReadSymbolCat(handle, name, labels)
                keys = [pd.Categorical.from_codes(codes[:, at], categories[at]) for at in range(dimensions)]
                value = _plain(values[:, 0]) if kind == gdx.GMS_DT_PAR else 1.0
                tables[name] = pd.DataFrame(dict(enumerate(keys))).assign(value=value)
        if gdx.gdxErrorCount(handle):
            raise OSError(gdx.gdxErrorStr(handle, gdx.gdxGetLastError(handle))[1])
        return tables
    finally:
        gdx.gdxClose(handle)
        gdx.gdxFree(handle)


def _plain(values: np.ndarray) -> np.ndarray:
    for special, plain in SPECIAL_VALUES.items():
        values[values == special] = plain
    return values
