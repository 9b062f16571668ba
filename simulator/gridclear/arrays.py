"""Array types, and records whose arrays cannot be changed."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Array = TypeVar("Array", bound=NDArray[Any])


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


class FrozenArrays:
    """Base of frozen dataclasses: a plug-in that writes to one of their arrays gets an error."""

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
