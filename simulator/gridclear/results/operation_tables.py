"""The tables of reserve by product, and of the bands that real time used in place of a unit's own."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridclear.market.reserve import POOLED
from gridclear.results.tables import Chunk, long_table

RESERVE_AWARDS, DISPATCH_OFFERS = "reserve_awards", "dispatch_offers"


def operation_tables(chunk: Chunk) -> Iterator[tuple[str, pa.Table]]:
    if chunk.reserve and chunk.reserve[0].awards:
        yield RESERVE_AWARDS, _awards(chunk)
    if any(
        record.auction.at_plan_value is not None or record.steered is not None for record in chunk.metered
    ):
        yield DISPATCH_OFFERS, _dispatch_offers(chunk)


def _awards(chunk: Chunk) -> pa.Table:
    products = [name for name in chunk.reserve[0].awards if name not in POOLED]
    mw, price = (
        np.array([[getattr(held.awards[name], field) for name in products] for held in chunk.reserve])
        for field in ("mw", "price")
    )
    row, product, unit = awarded = np.nonzero(mw)
    columns = {
        "product": pa.array(products, pa.string()).take(product),
        "unit": pa.array(chunk.scenario.units.name, pa.string()).take(unit),
        "mw": mw[awarded],
        "price": price[awarded],
    }
    return long_table(chunk.scenario, chunk.period[row], {}, columns)


def _dispatch_offers(chunk: Chunk) -> pa.Table:
    rows, none = [np.zeros((6, 0))], np.zeros(len(chunk.scenario.units.name), bool)
    for record in chunk.metered:
        valued, steered = (
            none if each is None else each for each in (record.auction.at_plan_value, record.steered)
        )
        for interval, offers in enumerate((record.auction.outlook or record.auction).offers):
            bands = offers.only(valued | steered)
            # A unit that has withdrawn all its bands still needs a row.
            bare = np.setdiff1d(np.flatnonzero(steered), bands.unit)
            unit, mw, price = (
                np.append(bands.unit, bare),
                np.append(bands.mw, 0 * bare),
                np.append(bands.price, 0 * bare),
            )
            rows.append(
                np.array([record.index + 0 * unit, interval + 0 * unit, unit, valued[unit], mw, price])
            )
    period, interval, unit, is_value, mw, price = np.hstack(rows)
    columns = {
        "interval": interval.astype(np.int64),
        "unit": pa.array(chunk.scenario.units.name, pa.string()).take(unit.astype(np.int64)),
        "source": pa.array(["caller", "plan"]).take(is_value.astype(np.int64)),
        "mw": mw,
        "price": price,
    }
    return long_table(chunk.scenario, period.astype(np.int64), {}, columns)
