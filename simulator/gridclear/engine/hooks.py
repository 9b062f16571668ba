"""Every hook, with its contract. A plug-in implements any of them under `@hookimpl`.

Rules and strategies are chosen by name, and observers get read-only records, so installing a package
cannot change a result.
"""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pluggy

from gridclear.agents.bidders import Strategy
from gridclear.dynamics.models.contracts import DynamicModel
from gridclear.engine.records import PeriodRecord
from gridclear.market.control import Control
from gridclear.market.extension import Extension
from gridclear.market.input_format import InputFormat
from gridclear.market.rule import Rule
from gridclear.network.tables import Network
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Settlement

PROJECT = "gridclear"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def gridclear_rules() -> Sequence[type[Rule]] | None:
    """Return the clearing rules that this plug-in adds. No two plug-ins may use one name."""


@hookspec
def gridclear_settlements() -> Sequence[type[Settlement]] | None:
    """Return the settlement rules that this plug-in adds. No two plug-ins may use one name."""


@hookspec
def gridclear_strategies() -> Sequence[type[Strategy]] | None:
    """Return the bidding strategies that this plug-in adds. No two plug-ins may use one name."""


@hookspec
def gridclear_controls() -> Sequence[type[Control]] | None:
    """Return the corrective controls that this plug-in adds. No two plug-ins may use one name."""


@hookspec
def gridclear_dynamic_models() -> Sequence[type[DynamicModel]] | None:
    """Return the machines, exciters, governors and stabilisers that this plug-in adds, each under the name
    that DYR files give it. No two models may use one name."""


@hookspec
def gridclear_extensions() -> Sequence[type[Extension]] | None:
    """Return the extensions, of rows and variables, that this plug-in adds. No two may use one name."""


@hookspec
def gridclear_formats() -> Sequence[type[InputFormat]] | None:
    """Return the input formats that this plug-in reads. A file's suffix chooses among them."""


@hookspec
def gridclear_run_started(network: Network, periods: int) -> None:
    """Called before the first period, and again when a run resumes."""


@hookspec
def gridclear_period_ended(period: PeriodRecord) -> None:
    """Called when a dispatch period has been metered."""


@hookspec
def gridclear_trading_settled(time: datetime, statement: Statement) -> None:
    """Called when the trading period that began at `time` has been settled."""


@hookspec
def gridclear_run_finished(folder: Path) -> None:
    """Called when all tables of a finished run are in `folder`."""
