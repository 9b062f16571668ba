"""What a checkpoint can hold."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridclear.engine.checkpoint.serialisation import Deserialiser, NotPlainData, Serialiser
from gridclear.engine.state import Meters
from gridclear.market.clearing import Violation

ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


def round_trip(value, known=None):
    serialiser = Serialiser(known or {})
    return Deserialiser(known or {}, serialiser.arrays).unpack(
        json.loads(json.dumps(serialiser.pack(value, "state")))
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    st.recursive(
        ATOMS, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(ATOMS, inner), max_leaves=12
    )
)
def test_nested_values_come_back_as_they_were(value):
    assert repr(round_trip(value)) == repr(value)


def test_types_layout_and_identity_are_kept():
    array, given_input = np.asfortranarray(np.arange(6.0).reshape(2, 3)), object()
    array.setflags(write=False)
    repeated_hour = datetime(2026, 10, 25, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Berlin"))
    others = np.float32(0.1), Violation("ramp", "G1", 2.0), frozenset({("unit", 1)}), repeated_hour
    meters = Meters(5.0, interrupted_mw=array)
    one, same, twin, known, rest = round_trip(
        (meters, meters, replace(meters), given_input, others), {"it": given_input}
    )
    assert one is same and twin is not one and twin.interrupted_mw is one.interrupted_mw
    assert one.interrupted_mw.flags.f_contiguous and not one.interrupted_mw.flags.writeable
    assert repr(one) == repr(meters) and known is given_input and repr(rest) == repr(others)


@pytest.mark.parametrize("value", [len, np.array([None]), object(), np.ma.masked_array([1.0])])
def test_anything_else_is_refused_by_its_place(value):
    with pytest.raises(NotPlainData, match=r"state\['a'\].interrupted_mw is of type"):
        round_trip({"a": Meters(0.0, interrupted_mw=value)})


@pytest.mark.parametrize(
    "name", ["pathlib:Path", "gridclear.studies.results:Results", "gridclear.__main__:main"]
)
def test_only_gridclear_records_are_built(name):
    with pytest.raises(ValueError, match="no record"):
        Deserialiser({}, {}).unpack(["record", name, {}])
