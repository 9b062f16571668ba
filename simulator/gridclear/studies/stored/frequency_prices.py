"""What the limits on frequency cost in one interval of a stored run."""

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.frequency import INERTIA, INFEED, RESPONSE
from gridclear.market.table_names import SERVICES
from gridclear.results.currency import Currency
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE
from gridclear.studies.stored.run import StoredRun

MOST_NAMED = 6


def frequency_prices(run: StoredRun, period: int, folder: str) -> tuple[Floats, list[str]]:
    """The charge on each unit's output, in $/MWh, and a few lines on all the prices."""
    names = run.scenario.network.units.name
    if not run.scenario.frequency.has_limits or folder + SERVICES not in run.results.tables:
        return np.zeros(len(names)), []
    by_service = dict(list(run.rows(folder + SERVICES, period).groupby("service")))
    if INFEED not in by_service:
        return np.zeros(len(names)), []
    charge, mw = -by_service[INFEED]["price"].to_numpy(), by_service[INFEED]["mw"].to_numpy()
    if not len(charged := np.flatnonzero(charge >= NEGLIGIBLE_PRICE)):
        return charge, []
    currency, largest = Currency.of(run.results.manifest), sorted(charged, key=lambda unit: -charge[unit])
    listed = ", ".join(f"{names[at]} ({mw[at]:,.1f} MW) {charge[at]:,.2f}" for at in largest[:MOST_NAMED])
    listed += f" and {len(largest) - MOST_NAMED} more" * (len(largest) > MOST_NAMED)
    inertia, response = (by_service[name].query("mw > 0")["price"].to_numpy() for name in (INERTIA, RESPONSE))
    earned = f"Inertia earns up to {inertia.max(initial=0):,.4f} {currency.label}/h for each MW·s"
    if response.any():
        earned += f", and response up to {response.max():,.2f} {currency.per_mwh}"
    return charge, [f"A frequency limit binds. Its need is set by, and charged to: {listed}.", f"{earned}."]
