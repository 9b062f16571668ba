"""Offers of energy and reserve, bids, and fixed demand."""

import numpy as np
import pandas as pd

from gridclear_new_zealand.reading.cases import Cases, some
from gridclear_new_zealand.reading.grid import Grid
from gridclear_new_zealand.reading.schema import RTD_MODES
from gridclear_new_zealand.terms import CLASSES, ILRO, SELLING, TYPES

BLOCK = ["interval", "unit", "limitMW", "price"]


class Traders:
    """An offer is a unit. So is a bid, and its blocks of negative MW are another, which sells."""

    def __init__(self, cases: Cases, grid: Grid) -> None:
        self._cases, self._grid = cases, grid
        self.offers = self._read_offers()
        energy = cases.fields("EnergyOffer").merge(self.offers[["interval", "offer", "dispatchable"]])
        energy = energy[(energy["dispatchable"] > 0) & (energy["limitMW"] > 0)]
        self._energy = energy.assign(unit=energy["offer"])[BLOCK]
        self.bids = self._read_bids()
        self.reserve = self._read_reserve()
        self.nodes = cases.fields("NodeParameter")

    def tables(self) -> dict[str, pd.DataFrame]:
        units = pd.concat([self._offering_units(), self._bidding_units()]).reset_index(drop=True)
        # What any other unit has in that table and does not make would count as curtailed.
        follows = units["unit"].isin(self.offers["offer"][self.offers["follows_weather"]]) & (
            units["max_mw"] > 0
        )
        available = self.offers.pivot(index="interval", columns="offer", values="available_mw")
        return {
            "units": units,
            "offers": self._cases.timed(self._bands(units)),
            "availability": self._series(available[units["unit"][follows & (units["kind"] == "generator")]]),
            "demand": self._series(self._demand()),
        }

    def limits(self) -> pd.DataFrame:
        """By interval and unit: what only New Zealand's rule knows of it."""
        offers, intervals = self.offers, self._cases.intervals
        interval = offers["interval"].to_numpy()
        is_rtd, hours = (
            intervals["mode"].isin(RTD_MODES).to_numpy()[interval],
            intervals["minutes"].to_numpy()[interval] / 60,
        )
        rise_mw = self._cases.by_interval("Parameter")["igIncreaseLimitRTD"].to_numpy()[interval]
        is_held_back = (
            offers["follows_weather"]
            & (offers["potentialMW"] > 0)
            & (offers["potentialMW"] < offers["resrvGenMax"])
        )
        scaled = offers["resrvGenMax"] / offers["potentialMW"].where(is_held_back)
        return pd.DataFrame(
            {
                "interval": interval,
                "unit": offers["offer"],
                "start_mw": np.where(is_rtd, offers["initialMW"], offers["solvedInitialMW"]),
                "ramp_up_mw": np.minimum(
                    offers["rampUpRate"] * hours,
                    np.where(is_rtd & offers["follows_weather"], rise_mw, np.inf),
                ),
                "ramp_down_mw": offers["rampDnRate"] * hours,
                "capacity_mw": offers["resrvGenMax"],
                "fir_factor": scaled.fillna(offers["maxFactorFIR"]),
                "sir_factor": scaled.fillna(offers["maxFactorSIR"]),
                "is_risk": offers["riskGenerator"] > 0,
                "frequency_band_mw": offers["FKBandMW"],
                "secondary_ce_mw": offers["ACSecondaryCERiskMW"],
                "secondary_ece_mw": offers["ACSecondaryECERiskMW"],
            }
        )

    def _read_offers(self) -> pd.DataFrame:
        offers = (
            self._placed("Offer", "offer").merge(self._cases.fields("OfferParameter"), how="left").fillna(0.0)
        )
        follows_weather = (offers["isIG"] > 0) & (offers["isPriceResponse"] > 0)
        available_mw = np.minimum(offers["resrvGenMax"], offers["potentialMW"].where(follows_weather, np.inf))
        return offers.assign(follows_weather=follows_weather, available_mw=available_mw.clip(0))

    def _read_bids(self) -> pd.DataFrame:
        """The blocks of those that are dispatchable."""
        cases = self._cases
        bids = self._placed("Bid", "bid").merge(cases.fields("BidParameter")).merge(cases.fields("EnergyBid"))
        bids = bids[(bids["dispatchable"] > 0) & (bids["limitMW"] != 0)]
        suffix = np.select(
            [bids["limitMW"] < 0, bids["bid"].isin(self.offers["offer"])], [SELLING, " (bid)"], ""
        )
        return bids.assign(unit=bids["bid"] + suffix.astype(object))

    def _read_reserve(self) -> pd.DataFrame:
        cases = self._cases
        is_barred = (self.offers["isCommissioning"] > 0) & (self.offers["isPartStation"] == 0)
        blocks = cases.fields("ReserveOffer").merge(self.offers[~is_barred][["interval", "offer"]])
        blocks = blocks[blocks["limitMW"] > 0]
        has_bid = (
            cases.rows("BidNode")[["interval", "bid"]].rename(columns={"bid": "offer"}).assign(has_bid=True)
        )
        blocks = blocks.merge(has_bid, how="left")
        return pd.DataFrame(
            {
                "interval": blocks["interval"],
                "unit": blocks["offer"],
                "reserve_class": cases.positions(blocks["reserve_class"], CLASSES, "class of reserve"),
                "type": cases.positions(blocks["type"], TYPES, "type of reserve"),
                "block": blocks.groupby(["interval", "offer", "reserve_class", "type"]).cumcount(),
                "mw": blocks["limitMW"],
                "price": blocks["price"],
                "share_of_output": blocks["plsrPct"] / 100,
                "bid": (blocks["offer"] + " (bid)").where(blocks["has_bid"].notna(), ""),
            }
        )

    def _placed(self, kind: str, key: str) -> pd.DataFrame:
        """By interval: the node and the trader of each offer, or of each bid."""
        placed = self._grid.at_nodes(self._cases.rows(f"{kind}Node").drop(columns="value"), f"any {key}")
        nodes = placed.groupby(key)["node"].nunique()
        if moved := list(nodes.index[nodes > 1]):
            cause = f"the {key} {some(moved)} is at more than one node."
            self._cases.refuse(cause, "Clear one case at a time, with formats.new-zealand.case.")
        traders = self._cases.rows(f"{kind}Trader").drop_duplicates(key).set_index(key)["trader"]
        return placed.assign(owner=placed[key].map(traders).astype(object).fillna(""))

    def _offering_units(self) -> pd.DataFrame:
        offers = self.offers.groupby("offer").agg(
            node=("node", "first"),
            owner=("owner", "first"),
            max_mw=("resrvGenMax", "max"),
            isIG=("isIG", "max"),
        )
        load = (
            self.reserve[self.reserve["type"] == ILRO]
            .groupby(["unit", "interval", "reserve_class"])["mw"]
            .sum()
        )
        load_mw = load.groupby("unit").max().reindex(offers.index)
        is_load = load_mw.notna() & ~offers.index.isin(self._energy["unit"])
        return pd.DataFrame(
            {
                "unit": offers.index,
                "bus": self._grid.node_numbers(offers["node"]),
                "owner": offers["owner"],
                "kind": np.where(is_load, "interruptible", "generator"),
                "technology": np.select(
                    [is_load, offers["isIG"] > 0], ["interruptible load", "intermittent"], "dispatchable"
                ),
                "max_mw": load_mw.where(is_load, offers["max_mw"].clip(0)),
            }
        )

    def _bidding_units(self) -> pd.DataFrame:
        bids = self.bids.drop_duplicates("unit").set_index("unit").sort_index()
        most_mw = self.bids.groupby(["unit", "interval"])["limitMW"].sum().abs().groupby("unit").max()
        return pd.DataFrame(
            {
                "unit": bids.index,
                "bus": self._grid.node_numbers(bids["node"]),
                "owner": bids["owner"],
                "kind": np.where(bids["limitMW"] > 0, "load", "generator"),
                "technology": "demand bid",
                "max_mw": most_mw,
            }
        )

    def _bands(self, units: pd.DataFrame) -> pd.DataFrame:
        """In order of merit. Where a unit has none, an empty band replaces those before."""
        bands = pd.concat([self._energy, self.bids[BLOCK]])
        trading = units[units["kind"] != "interruptible"][["unit", "kind"]].astype({"unit": object})
        every = pd.DataFrame({"interval": self._cases.intervals.index}).merge(trading, how="cross")
        bands = every.merge(bands.astype({"unit": object}), how="left").fillna(0.0)
        bands["merit"] = bands["price"].where(bands["kind"] != "load", -bands["price"])
        bands = bands.sort_values(["interval", "unit", "merit"], kind="stable")
        return bands.assign(mw=bands["limitMW"].abs())[["interval", "unit", "mw", "price"]]

    def _demand(self) -> pd.DataFrame:
        """By interval and the node's bus number. A node's bids replace its demand."""
        bid_mw = self.bids.groupby(["interval", "node"])[["limitMW"]].sum().reset_index()
        nodes = self.nodes.merge(bid_mw, how="left")
        nodes = self._grid.at_nodes(nodes[(nodes["demand"] != 0) & ~(nodes["limitMW"] > 0)], "demand")
        demand = nodes.assign(bus=self._grid.node_numbers(nodes["node"])).pivot(
            index="interval", columns="bus", values="demand"
        )
        return demand if len(demand) else pd.DataFrame({"scale": [0.0]})

    def _series(self, by_interval: pd.DataFrame) -> pd.DataFrame:
        whole = by_interval.reindex(self._cases.intervals.index).fillna(0.0)
        intervals = self._cases.intervals
        step = pd.Timedelta(minutes=intervals["minutes"].min())
        end = intervals["time"].iloc[-1] + pd.Timedelta(minutes=intervals["minutes"].iloc[-1])
        every = pd.date_range(intervals["time"].iloc[0], end - step, freq=step)
        return whole.set_index(pd.DatetimeIndex(intervals["time"])).reindex(every, method="ffill")
