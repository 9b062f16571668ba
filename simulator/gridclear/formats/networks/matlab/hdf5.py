"""MATLAB's .mat files of version 7.3, which are HDF5 files. h5py reads them."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import MOST_BYTES, SMALLER_FIX


def read_hdf5(path: Path) -> dict[str, Any]:
    """The fields of the file's one case, or its variables if the case is not in a struct."""
    with h5py.File(path, "r") as file:
        variables = _members(file)
        cases = {
            name: each for name, each in variables.items() if isinstance(each, h5py.Group) and "bus" in each
        }
        if len(cases) > 1 and "mpc" not in cases:
            raise InputError(Problem(path, "this file does not hold exactly one case.", "Save one, as mpc."))
        fields = _members(cases.get("mpc", next(iter(cases.values())))) if cases else variables
        return {name: _Arrays(path, file).value(each) for name, each in fields.items()}


def _members(group: Any) -> dict[str, Any]:
    """Those that the file holds itself. MATLAB keeps the content of cells under a name that starts with #."""
    is_own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in is_own if not name.startswith("#")}


class _Arrays:
    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._file, self._room = path, file, MOST_BYTES

    def value(self, item: Any, is_in_cell: bool = False) -> Any:
        """As SciPy would give it. What is no table or text, such as a struct, is left as an object."""
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return object()
        if item.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        self._room -= 8 * item.size + 1000
        if self._room < 0:
            raise InputError(
                Problem(self._path, f"this file unpacks to over {MOST_BYTES / 1e6:.0f} MB.", SMALLER_FIX)
            )
        array, kind = np.atleast_2d(item[()]).T, item.attrs.get("MATLAB_class")  # it stores by column
        if kind == b"char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
        if kind != b"cell" or is_in_cell:
            return array
        cells = np.empty(array.shape, object)
        for place, reference in np.ndenumerate(array):
            cells[place] = self.value(self._file[reference], is_in_cell=True)
        return cells
