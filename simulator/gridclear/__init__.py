"""A discrete-time simulator of wholesale electricity markets.

The public API is what this module, `gridclear.plugin`, `gridclear.model` and `gridclear.testing` export.
All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridclear.errors import InputError, Problem, RunError
    from gridclear.studies.catalogue import available, new
    from gridclear.studies.network.charges import charges
    from gridclear.studies.network.power_flow import flow
    from gridclear.studies.network.recovered_prices import prices
    from gridclear.studies.network.replay import replay
    from gridclear.studies.network.security_check import security
    from gridclear.studies.network.sensitivities import sensitivities
    from gridclear.studies.results import Results, open_results
    from gridclear.studies.simulate import check, run
    from gridclear.studies.stepping import start
    from gridclear.studies.stored.explanation import explain
    from gridclear.studies.stored.exporting import export
    from gridclear.studies.stored.reporting import report
    from gridclear.studies.sweep.comparison import compare
    from gridclear.studies.sweep.parameter_sweep import sweep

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
    "start",
    "sweep",
]

# Imported on first use, so that `gridclear --help` does not wait for the numerical libraries.
_HOMES = {
    "errors": ("InputError", "Problem", "RunError"),
    "studies.catalogue": ("available", "new"),
    "studies.network.charges": ("charges",),
    "studies.network.power_flow": ("flow",),
    "studies.network.recovered_prices": ("prices",),
    "studies.network.replay": ("replay",),
    "studies.network.security_check": ("security",),
    "studies.network.sensitivities": ("sensitivities",),
    "studies.results": ("Results", "open_results"),
    "studies.simulate": ("check", "run"),
    "studies.stepping": ("start",),
    "studies.stored.explanation": ("explain",),
    "studies.stored.exporting": ("export",),
    "studies.stored.reporting": ("report",),
    "studies.sweep.comparison": ("compare",),
    "studies.sweep.parameter_sweep": ("sweep",),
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
