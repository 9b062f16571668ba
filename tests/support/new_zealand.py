"""A small market of our own making, written as a GDX file in the layout of vSPD's.

MAN (bus 4) -- south -- BEN (3) == poles == HAY (1) -- north -- OTA (2)
"""

from collections import defaultdict
from copy import deepcopy

import gamspy_base
import pandas as pd
from gams import transfer

import gridclear

SETS = {"TradePeriodMap", "BusIsland", "NodeBus", "NodeToNode", "NodeOutageBranch", "BranchDefn"}
SETS |= {"OfferNode", "OfferTrader", "BidNode", "BidTrader", "RiskGroup"}


class Interval:
    """`records` is by symbol and keys, without the case and the interval."""

    def __init__(self, demand=100.0):
        self.records = defaultdict(dict)
        for number, node in enumerate(["HAY", "OTA", "BEN", "MAN"], 1):
            self.bus(number, "NI" if number < 3 else "SI").node(node, {number: 1})
        self.fields("NodeParameter", "HAY", referenceNode=1).fields("NodeParameter", "BEN", referenceNode=1)
        self.demand("OTA", demand).branch("north", 1, 2).branch("south", 4, 3)
        for name, ends in ("BEN_HAY", (3, 1)), ("HAY_BEN", (1, 3)):
            self.branch(name, *ends, HVDCbranch=1, forwardCap=1000, backwardCap=0, susceptance=0)
        self.fields(
            "Parameter", enrgScarcity=1, resrvScarcity=1, enrgShortfallTransfer=1, igIncreaseLimitRTD=15
        )
        self.fields("Parameter", priceTransfer=1)
        self.fields("ScarcityNationalFactor", "t1", factor=0.05, price=10_000)
        self.fields("ScarcityNationalFactor", "t2", factor=0.95, price=20_000)
        self.sharing(sharingFIR=1, sharingSIR=1, MRCE=30, MRECE=30, biPole2Mono=190, monoPoleMin=35)
        self.sharing(forwardHVDCcontrolBand=250, backwardHVDCcontrolBand=250, lossScalingFactorHVDC=1)

    def put(self, symbol, *keys, value=1):
        self.records[symbol][tuple(map(str, keys))] = value
        return self

    def fields(self, symbol, *keys, **values):
        for field, value in values.items():
            self.put(symbol, *keys, field, value=value)
        return self

    def bus(self, number, island, part=None):
        part = {"NI": 1, "SI": 2}[island] if part is None else part
        return self.put("BusIsland", number, island).put("BusElectricalIsland", number, value=part)

    def node(self, name, weights):
        for number, weight in weights.items():
            self.put("NodeBus", name, number).put("NodeBusAllocationFactor", name, number, value=weight)
        return self

    def demand(self, node, mw):
        return self.fields("NodeParameter", node, demand=mw)

    def branch(self, name, start, end, **given):
        self.records["BranchDefn"] = {key: 1 for key in self.records["BranchDefn"] if key[0] != name}
        usual = {"forwardCap": 400, "backwardCap": 400, "susceptance": -10}
        return self.put("BranchDefn", name, start, end).fields("BranchParameter", name, **usual | given)

    def offer(self, name, node, *blocks, trader="ACME", **given):
        usual = {"dispatchable": 1, "rampUpRate": 9999, "rampDnRate": 9999, "resrvGenMax": 900}
        self.fields("OfferParameter", name, maxFactorFIR=1, maxFactorSIR=1, **usual | given)
        for at, (mw, price) in enumerate(blocks, 1):
            self.fields("EnergyOffer", name, f"t{at}", limitMW=mw, price=price)
        return self.put("OfferNode", name, node).put("OfferTrader", name, trader)

    def bid(self, name, node, *blocks):
        for at, (mw, price) in enumerate(blocks, 1):
            self.fields("EnergyBid", name, f"t{at}", limitMW=mw, price=price)
        return self.put("BidNode", name, node).fields("BidParameter", name, dispatchable=1)

    def reserve(self, name, mw, price, kind="TWRO", **given):
        return self.fields("ReserveOffer", name, "FIR", kind, "t1", limitMW=mw, price=price, **given)

    def risk(self, island, kind, **given):
        return self.fields("RiskParameter", island, "FIR", kind, adjustFactor=1, **given)

    def sharing(self, **given):
        return self.fields("ReserveSharing", **given)

    def renumbered(self, numbers):
        """A copy whose buses have other numbers, as SPD's do from one interval to the next."""
        other = deepcopy(self)
        for symbol, records in self.records.items():
            other.records[symbol] = {
                tuple(str(numbers.get(int(key), key)) if key.isdecimal() else key for key in keys): value
                for keys, value in records.items()
            }
        return other


def write_gdx(path, *intervals, mode=130, places=None, seconds=None):
    """`places` has each interval's case, time and trading period. By default they follow each other."""
    minutes = 5 if mode == 101 else 30
    times = pd.date_range("2025-03-03", periods=len(intervals), freq=f"{minutes}min")
    places = places or [("c1", time, time.hour * 2 + time.minute // 30 + 1) for time in times]
    rows = defaultdict(list)
    for at, (interval, (case, time, period)) in enumerate(zip(intervals, places, strict=True)):
        label = pd.Timestamp(time).strftime("%d-%b-%Y %H:%M").upper()
        for symbol, records in (interval.records | {"TradePeriodMap": {(f"TP{period}",): 1}}).items():
            rows[f"i_dateTime{symbol}"] += [(case, label, *keys, value) for keys, value in records.items()]
        if seconds:
            rows["i_priceCaseFilesPublishedSecs"].append((case, f"TP{period}", seconds[at]))
    for case in dict.fromkeys(case for case, *_ in places):
        rows["i_runMode"] += [(case, "studyMode", mode), (case, "intervalLength", minutes)]
    container = transfer.Container(system_directory=gamspy_base.directory)
    for name, records in rows.items():
        if records and name.removeprefix("i_dateTime") in SETS:
            container.addSet(name, ["*"] * (len(records[0]) - 1), records=[each[:-1] for each in records])
        elif records:
            container.addParameter(name, ["*"] * (len(records[0]) - 1), records=records)
    container.write(str(path))
    return path


def cleared(folder, *intervals, overrides=None, **others):
    return gridclear.run(write_gdx(folder / "case.gdx", *intervals, **others), overrides=overrides)


def prices(results, node):
    return results["node_prices"].query("node == @node").lmp.tolist()


def reserve_prices(results):
    return dict(zip(results["reserves"]["product"], results["reserves"].price, strict=True))
