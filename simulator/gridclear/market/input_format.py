"""The base class of what reads another tool's files, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from gridclear.market.rule import Named

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class DataSet:
    """A file's content in a scenario's own terms. Whatever the scenario itself sets is laid over it."""

    case: Mapping[str, Any]  # the fields of a MATPOWER case, as PYPOWER holds them
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)  # by their keys under [data]
    settings: Mapping[str, Any] = field(default_factory=dict)  # scenario keys, nested as in TOML
    rule_data: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)  # each with a column `time`
    notes: Sequence[str] = ()  # what was assumed or left out


class InputFormat(Named, ABC):
    """Reads a file that is run by its name, or that `network.case` names. Options are in `[formats.NAME]`.

    Results keep the converted tables, so they open without this plug-in.
    """

    suffixes: ClassVar[tuple[str, ...]] = ()  # in lower case, such as ".gdx"

    @abstractmethod
    def read(self, path: Path) -> DataSet:
        """Raise `gridclear.InputError` for a file that cannot be read rightly."""
