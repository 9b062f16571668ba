"""Networks given as Python objects. Each is checked, then saved as a MATPOWER case that results can keep."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case import Case, checked_case
from gridclear.formats.networks.case_tables import CaseTables
from gridclear.formats.networks.matpower import case_tables, fields_of
from gridclear.formats.networks.matpower_writer import write_matpower
from gridclear.formats.networks.objects.from_pandapower import pandapower_tables


class PypsaNetwork(Protocol):
    def calculate_dependent_values(self) -> None: ...


Source = str | PathLike[str] | Mapping[str, Any] | PypsaNetwork
"""A path or a bundled name, a PYPOWER dict, a pandapower network (also a dict) or a PyPSA network."""


def is_pypsa(network: Any) -> bool:
    """Such a network is more than a case, and `formats.scenario.pypsa` converts it."""
    return hasattr(network, "calculate_dependent_values")


def save_network(network: Any, folder: Path, origin: Path | None = None) -> Path:
    """`origin` is the file that the network was read from, if any."""
    convert: Callable[[Path, Any], CaseTables]
    if isinstance(network, Mapping) and "ext_grid" in network:
        tool, convert = "pandapower", pandapower_tables
    elif isinstance(network, Mapping):
        tool, convert = "PYPOWER", lambda label, network: case_tables(label, fields_of(label, network))
    else:
        fix = "Give a path, a pandapower or PyPSA network, or a PYPOWER dict."
        raise InputError(Problem(type(network).__name__, "this is no scenario or network.", fix))
    label, path = origin or Path(f"the {tool} network"), folder / f"{tool.lower()}.m"
    with converting(label, tool):
        tables = convert(label, network)
    write_case(checked_case(tables), path)
    return path


@contextmanager
def converting(label: Path, tool: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # a value that is not finite is refused by name later
            yield
    except InputError:
        raise
    except Exception as error:  # the other tool's own code runs here
        cause = f"it cannot be converted ({type(error).__name__}: {str(error)[:200]})."
        raise InputError(Problem(label, cause, f"Check that {tool} can solve its power flow.")) from error


def write_case(case: Case, path: Path) -> None:
    write_matpower(
        path,
        case.network,
        unit_costs=[cost.curve for cost in case.unit_costs + case.reactive_costs],
        switching=[cost.switching for cost in case.unit_costs],
        link_costs=[cost.curve for cost in case.link_costs],
        unit_mva=[plate.mva for plate in case.plates],
        bus_names=case.bus_names,
        coordinates=case.coordinates,
        fuels=case.fuels,
        nominal_hz=case.nominal_hz,
        notes=case.notes,
    )
