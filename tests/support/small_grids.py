"""A grid of two machines, and a way to replay it."""

import gridclear
from support.markets import Market, bus, gen, line


def unit(at, mw, most, least=0.0, price=10):
    row, cost = gen(at, price, most, least)
    return [row[0], mw, *row[2:]], cost


def pair(load=300.0, most=400.0):
    """Lossless. G1 is the slack, and G2 gives 100 MW. A droop of 5 % is 20 x `most` MW for each unit."""
    return Market([bus(1, kind=3), bus(2, load, kind=2)], [unit(1, 0, most), unit(2, 100, 200)], [line(1, 2)])


def play(market, folder, toml="", overrides=None, machines=None, **options):
    tables = {"machines": machines} if machines else {}
    scenario = market.write(folder, toml, **tables)
    return gridclear.replay(scenario, overrides={"replay.seconds": 40} | (overrides or {}), **options)
