"""A GDX file as tables by interval."""

from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from gridclear import InputError, Problem
from gridclear_new_zealand.reading.gdx import read_gdx
from gridclear_new_zealand.reading.schema import MODES, PREFIX, SYMBOLS

ZONE, TIME_FORMAT, TRADING_MINUTES = "Pacific/Auckland", "%d-%b-%Y %H:%M", 30
OTHER_SCHEMA = "Give an input file of vSPD 5, for a day from 1 November 2022 on, in its present form."
MOST_NAMED = 5


class Cases:
    """`intervals` has the `case`, `label`, `time`, `mode` and `minutes` of each one that is to be cleared.

    Every table has a column `interval`, which is a position in that.
    """

    def __init__(self, path: Path, only: str | None) -> None:
        self.path, self.notes = path, list[str]()
        self._left_out: dict[str, set[int]] = {}
        try:
            symbols = read_gdx(path)
        except Exception as error:  # the library has no class of its own for these
            self.refuse(f"it cannot be read as GDX ({str(error)[:200]}).", "Download it again.")
        self._symbols = {name.casefold(): records for name, records in symbols.items()}
        required = ["i_runMode", *(PREFIX + name for name, each in SYMBOLS.items() if each.is_required)]
        if missing := [name for name in required if not len(self._records(name))]:
            self.refuse(f"it is of another schema: it has no {some(missing)}.", OTHER_SCHEMA)
        self.intervals = self._chosen(self._all_intervals(), only)
        known = {(PREFIX + name).casefold() for name in SYMBOLS}
        for name, records in symbols.items():
            is_by_interval = name.casefold().startswith(PREFIX.casefold()) and len(records.columns) > 2
            if is_by_interval and name.casefold() not in known:
                self.leave_out(name, self._interval_of(records))

    def rows(self, name: str) -> pd.DataFrame:
        """A symbol's records, with its keys and `value`."""
        symbol = SYMBOLS[name]
        keys = [*symbol.keys, *(["field"] if symbol.fields else [])]
        records = self._named(PREFIX + name, ["case", "label", *keys])
        interval = self._interval_of(records)
        kept = records[interval >= 0].drop(columns=["case", "label"]).assign(interval=interval[interval >= 0])
        if not np.isfinite(kept["value"]).all():
            where = ", ".join(kept[~np.isfinite(kept["value"])].iloc[0][keys])
            self.refuse(f"{PREFIX}{name} has no finite number for {where}.", "Correct it.")
        return kept.astype(dict.fromkeys(symbol.keys, object)).reset_index(drop=True)

    def fields(self, name: str) -> pd.DataFrame:
        """With a column for each of its fields, which is 0 where the file has no record."""
        symbol, rows = SYMBOLS[name], self.rows(name)
        spelled = {field.casefold(): field for field in (*symbol.fields, *symbol.unused)}
        field = rows["field"].cat
        for label in field.categories:
            if label.casefold() not in spelled:
                is_set = (rows["field"] == label) & (rows["value"] != 0)
                self.leave_out(f"{label} of {PREFIX}{name}", rows["interval"][is_set].to_numpy())
        keys = ["interval", *symbol.keys]
        row = rows.groupby(keys, sort=False).ngroup().to_numpy()
        wide = rows[keys].iloc[np.unique(row, return_index=True)[1]].reset_index(drop=True)
        codes = {spelled.get(label.casefold()): code for code, label in enumerate(field.categories)}
        for each in symbol.fields:
            is_given = (field.codes == codes.get(each, -2)).to_numpy()
            wide[each] = np.bincount(row[is_given], rows["value"][is_given], len(wide)).astype(float)
        return wide

    def by_interval(self, name: str) -> pd.DataFrame:
        """The fields of a symbol without keys, with one row for each interval."""
        return self.fields(name).set_index("interval").reindex(self.intervals.index, fill_value=0.0)

    def positions(self, labels: "pd.Series[str]", among: tuple[str, ...], what: str) -> "pd.Series[int]":
        """Of each label among the market's categories."""
        position = {label.casefold(): at for at, label in enumerate(among)}
        found = {label: position.get(label.casefold(), -1) for label in labels.unique()}
        if unknown := [label for label, at in found.items() if at < 0]:
            self.refuse(f"it has the {what} {some(unknown)}, besides {some(list(among))}.", OTHER_SCHEMA)
        return labels.map(found).astype(np.int64)

    def timed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With `time` in place of `interval`."""
        time = self.intervals["time"].array.take(table["interval"].to_numpy(np.int64))
        return table.drop(columns="interval").reset_index(drop=True).assign(time=time)

    def leave_out(self, what: str, intervals: np.ndarray) -> None:
        """Note that these intervals have something which SPD heeds, or may, and the rule does not."""
        if (intervals >= 0).any():
            self._left_out.setdefault(what, set()).update(intervals[intervals >= 0].tolist())

    def left_out(self) -> pd.DataFrame:
        pairs = [(at, what) for what, intervals in self._left_out.items() for at in sorted(intervals)]
        return pd.DataFrame(pairs, columns=["interval", "what"]).astype({"interval": np.int64, "what": str})

    def refuse(self, cause: str, fix: str) -> NoReturn:
        raise InputError(Problem(self.path, cause, fix))

    def _records(self, name: str) -> pd.DataFrame:
        return self._symbols.get(name.casefold(), pd.DataFrame())

    def _named(self, name: str, keys: list[str]) -> pd.DataFrame:
        records = self._records(name)
        if not len(records):
            return pd.DataFrame({key: pd.Categorical([]) for key in keys} | {"value": np.zeros(0)})
        if (dimensions := len(records.columns) - 1) != len(keys):
            cause = f"it is of another schema: {name} has {dimensions} dimensions, and not {len(keys)}."
            self.refuse(cause, OTHER_SCHEMA)
        return records.set_axis([*keys, "value"], axis=1)

    def _interval_of(self, records: pd.DataFrame) -> np.ndarray:
        """By record; -1 for one of no interval that is cleared."""
        if not len(records):
            return np.zeros(0, np.int64)
        case, label = (records.iloc[:, at].cat for at in range(2))
        position = np.full((len(case.categories) + 1, len(label.categories) + 1), -1)
        rows = case.categories.get_indexer(pd.Index(self.intervals["case"]))
        position[rows, label.categories.get_indexer(pd.Index(self.intervals["label"]))] = self.intervals.index
        found: np.ndarray = position[case.codes, label.codes]
        return found

    def _all_intervals(self) -> pd.DataFrame:
        found = self._named(f"{PREFIX}TradePeriodMap", ["case", "label", "period"]).astype(object)
        modes = self._named("i_runMode", ["case", "field"]).astype({"case": object, "field": object})
        for column, field in ("mode", "studyMode"), ("minutes", "intervalLength"):
            given = modes[modes["field"].str.casefold() == field.casefold()].set_index("case")["value"]
            found[column] = found["case"].map(given).fillna(0)
        if not (found["minutes"] > 0).all():
            self.refuse("i_runMode gives a case no intervalLength.", OTHER_SCHEMA)
        local = pd.to_datetime(found["label"], format=TIME_FORMAT, errors="coerce")
        period = pd.to_numeric(found["period"].str.upper().str.removeprefix("TP"), errors="coerce")
        if len(wrong := found[local.isna() | period.isna()]):
            self.refuse(
                f"{wrong['label'].iloc[0]!r} in {wrong['period'].iloc[0]} is no interval.", OTHER_SCHEMA
            )
        # Trading periods count on through a change of the clocks, where the local time repeats.
        minutes = (period - 1) * TRADING_MINUTES + local.dt.minute % TRADING_MINUTES
        found["time"] = local.dt.normalize().dt.tz_localize(ZONE) + pd.to_timedelta(minutes, unit="min")
        seconds = self._named("i_priceCaseFilesPublishedSecs", ["case", "period"]).astype(object)
        seconds = seconds.rename(columns={"value": "seconds"})
        return found.merge(seconds, how="left").astype({"seconds": float}).fillna({"seconds": 0.0})

    def _chosen(self, found: pd.DataFrame, only: str | None) -> pd.DataFrame:
        """One case for each time."""
        names = list(found["case"].unique())
        if only is not None and only not in names:
            self.refuse(f"it has no case {only!r}.", f"Set formats.new-zealand.case to one of {some(names)}.")
        if only is not None:
            found = found[found["case"] == only]
        elif len(names) > 1:
            count = len(found)
            found = found[found["seconds"] > 0] if found["seconds"].any() else found
            found = found.sort_values(["time", "seconds"], kind="stable").drop_duplicates("time", keep="last")
            if len(found) < count:
                self.notes.append(
                    f"Of the file's {count:,} intervals, {count - len(found):,} are not cleared: they set no "
                    "published price, or another case did so for longer at the same time. "
                    "formats.new-zealand.case chooses one case."
                )
        if len(other := found[~found["mode"].isin(MODES)]):
            cause = f"case {other['case'].iloc[0]} has the study mode {other['mode'].iloc[0]:g}."
            self.refuse(cause, f"Give a case of one of these kinds: {', '.join(MODES.values())}.")
        return found.sort_values("time")[["case", "label", "time", "mode", "minutes"]].reset_index(drop=True)


def some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def changed(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """Of rows for each key and interval, those that differ from the key's row before."""
    ordered = table.sort_values([key, "interval"], kind="stable")
    values = ordered.drop(columns="interval")
    before = values.shift()
    is_same = ((values == before) | (values.isna() & before.isna())).all(axis=1)
    return ordered[~is_same].sort_index()
