"""Files in a format that a plug-in reads, and the tables that it hands on to its own rule."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.errors import InputError, Problem, Problems, suggest
from gridclear.formats.networks.case import checked_case
from gridclear.formats.networks.matpower import case_tables, fields_of
from gridclear.formats.networks.objects import write_case
from gridclear.formats.networks.reader import READERS
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.inputs import Inputs, hashes
from gridclear.formats.scenario.python_objects import NETWORK
from gridclear.formats.tables.columns import TABLES
from gridclear.formats.tables.frames import write_frame
from gridclear.market.input_format import DataSet, InputFormat
from gridclear.market.rule_data import TIME, Column, RuleData

SECTION = "formats"


def expand_format(document: Document, plugins: Plugins | None) -> None:
    """If `network.case` names such a file, fill in every key that the scenario does not set itself."""
    section, options = document.data.get("network"), document.data.pop(SECTION, {})
    name = section.get("case") if isinstance(section, dict) else None
    suffix = Path(name).suffix.lower() if isinstance(name, str) else ".m"
    is_built_in = suffix in READERS or document.pypsa_source() is not None
    known = {} if is_built_in and not options else (plugins or Plugins()).formats
    if not isinstance(options, dict):
        raise InputError(document.problem((SECTION,), "this is no table.", "Write it as [formats.NAME]."))
    for other in options.keys() - known.keys():
        raise InputError(
            document.problem((SECTION, other), f"there is no format {other!r}.", suggest(other, known))
        )
    readers = [] if is_built_in else [each for each in known.values() if suffix in each.suffixes]
    if len(readers) > 1:
        readers = [each for each in readers if each.name in options] or readers
    if len(readers) > 1:
        cause = f"{' and '.join(each.name for each in readers)} all read {suffix} files."
        raise InputError(
            document.problem(NETWORK, cause, f"Choose one with a section [formats.{readers[0].name}].")
        )
    if readers:
        (reader,), path = readers, document.file(NETWORK, str(name))
        chosen = document.validate(reader.Options, options.get(reader.name, {}), (SECTION, reader.name))
        _expand(document, path, reader, chosen)
    elif document.is_bare_network and not is_built_in and name == document.path.name:
        listed = ", ".join(
            [".toml", *READERS, ".json", ".nc", *(s for each in known.values() for s in each.suffixes)]
        )
        fix = f"Give a file that ends in one of {listed}, or install a plug-in that reads it."
        raise InputError(Problem(document.path, "this is no scenario or network file.", fix))


def _expand(document: Document, path: Path, reader: type[InputFormat], options: object) -> None:
    try:
        data_set = reader(options).read(path)
        if not isinstance(data_set, DataSet):
            raise TypeError("read() must return a DataSet")
        for table in data_set.tables.keys() - set(TABLES):
            raise ValueError(f"there is no input table {table!r}")
    except InputError:
        raise
    except PLUGIN_FAULTS as error:
        cause = f"the format {reader.name!r} failed to read it: {describe(error)}"
        raise InputError(Problem(path, cause, "Check the file, or mend the plug-in.")) from error
    case = checked_case(case_tables(Path(path.name), fields_of(path, data_set.case)))
    (digest,) = hashes([path]).values()
    source = f"{path.name} (SHA-256 {digest[:16]}) was read as {reader.name}, into the tables in inputs/."
    notes = [source, *case.notes, *data_set.notes]
    write_case(replace(case, notes=notes), document.converted_case("converted.m"))
    for name, frame in data_set.tables.items():
        if frame.size and (file := document.data_set_table(name)):
            write_frame(frame, file)
    for name, frame in data_set.rule_data.items():
        if file := document.stand_in(("rule_data", name), f"{name}.parquet"):
            pq.write_table(pa.Table.from_pandas(frame, preserve_index=False), file)
    document.fill_in(deepcopy(dict(data_set.settings)))


def read_rule_data(files: Mapping[str, str], inputs: Inputs) -> RuleData | None:
    problems, tables = Problems(), {}
    for name, file in files.items():
        with problems.collect():
            tables[name] = _columns(inputs.file("rule_data", name, file))
    problems.raise_any()
    return RuleData(tables) if tables else None


def _columns(path: Path) -> dict[str, Column]:
    fix = "Give a Parquet file whose column `time` has a time zone."
    try:
        table = pq.ParquetFile(path).read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(Problem(path, f"this is no Parquet file ({error}).", fix)) from None
    kind = table.schema.field(TIME).type if TIME in table.column_names else pa.null()
    if not (pa.types.is_timestamp(kind) and kind.tz) or table[TIME].null_count:
        raise InputError(Problem(path, "not every row has a time with its zone.", fix))
    columns = {name: _array(table[name]) for name in table.column_names}
    return columns | {TIME: (columns[TIME] - np.datetime64(0, "s")) / np.timedelta64(1, "s")}


def _array(column: pa.ChunkedArray) -> Column:
    """A text that is repeated is one object."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return np.asarray(column)
    encoded = column.fill_null("").combine_chunks().dictionary_encode()
    texts: Column = np.array(encoded.dictionary.to_pylist(), object)[encoded.indices.to_numpy()]
    return texts
