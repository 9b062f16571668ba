"""A discrete-time simulator of wholesale electricity markets.

The public API is what this module, `gridclear.plugin` and `gridclear.testing` export. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridclear.errors import InputError, Problem, RunError

if TYPE_CHECKING:
    from gridclear.results.reader import Results, open_results
    from gridclear.studies.catalogue import available, new
    from gridclear.studies.comparison import compare
    from gridclear.studies.contingency import replay
    from gridclear.studies.explanation import explain
    from gridclear.studies.exporting import export
    from gridclear.studies.factors import sensitivities
    from gridclear.studies.network_charges import charges
    from gridclear.studies.power_flow import flow
    from gridclear.studies.recovered_prices import prices
    from gridclear.studies.reporting import report
    from gridclear.studies.security_check import security
    from gridclear.studies.simulate import check, run
    from gridclear.studies.sweeping import sweep

__all__ = [
    "InputError",
    "Problem",
    "Results",
    "RunError",
    "available",
    "charges",
    "check",
    "compare",
    "explain",
    "export",
    "flow",
    "new",
    "open_results",
    "prices",
    "replay",
    "report",
    "run",
    "security",
    "sensitivities",
    "sweep",
]

# Imported on first use, so that `gridclear --help` does not wait for the numerical libraries.
_HOMES = {
    "results.reader": ("Results", "open_results"),
    "studies.catalogue": ("available", "new"),
    "studies.comparison": ("compare",),
    "studies.contingency": ("replay",),
    "studies.explanation": ("explain",),
    "studies.exporting": ("export",),
    "studies.factors": ("sensitivities",),
    "studies.network_charges": ("charges",),
    "studies.power_flow": ("flow",),
    "studies.recovered_prices": ("prices",),
    "studies.reporting": ("report",),
    "studies.security_check": ("security",),
    "studies.simulate": ("check", "run"),
    "studies.sweeping": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
