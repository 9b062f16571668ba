"""The prices of pricing nodes, by their names."""

from collections.abc import Iterator

import pyarrow as pa

from gridclear.market.clearing import PARTS
from gridclear.market.table_names import NODE_PRICES
from gridclear.results.tables import Chunk, long_table


def node_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    network, names = chunk.scenario.network, chunk.scenario.places.names
    if network.nodes:
        at, number = network.nodes.position, network.buses.number
        labels = {"node": [names[each] or str(number[each]) for each in at.tolist()], "bus": number[at]}
        columns = {"lmp": chunk.lmp[:, at], **dict(zip(PARTS, chunk.parts[:, :, at], strict=True))}
        yield NODE_PRICES, long_table(chunk.scenario, chunk.period, labels, columns)
