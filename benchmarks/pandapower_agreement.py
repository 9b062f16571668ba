"""Compare gridclear on pandapower's networks with pandapower's own power flows and prices.

    python benchmarks/pandapower_agreement.py

pandapower 3.5 needs pandas 2, so install both packages in an environment of their own. Exits with 1 if a
voltage differs by more than 1e-6 pu, a DC price by more than 1e-3 or an AC price by more than 1e-4 $/MWh.
"""

import logging
import sys
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks

import gridclear

FLOWS = (
    "example_simple example_multivoltage case9 case14 case30 case39 case118 case300 case1354pegase GBnetwork "
    "mv_oberrhein create_cigre_network_hv create_cigre_network_mv create_cigre_network_lv "
    "simple_mv_open_ring_net case33bw"
)
OPTIMA = "case5 case9 case30 case39 case118"


def with_market():
    """A DC line, a bidding load, a flexible static generator, piecewise costs and an open line."""
    net = networks.case9()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.line["max_loading_percent"] = 60.0
    pp.create_dcline(net, 3, 6, 20, 2, 0, 1.0, 1.0, max_p_mw=30, min_q_from_mvar=-9, max_q_from_mvar=9,
                     min_q_to_mvar=-9, max_q_to_mvar=9)  # fmt: skip
    pp.create_line_from_parameters(net, 4, 8, 1, 1, 50, 0, 1, in_service=False)
    fixed_mvar = {"controllable": True, "min_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_load(net, 4, 10, max_p_mw=200, **fixed_mvar), "load", -33)
    pp.create_poly_cost(net, pp.create_sgen(net, 8, 5, max_p_mw=40, **fixed_mvar), "sgen", 3)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 10], [100, 250, 25]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 90, 15], [90, 300, 31]])
    pp.create_poly_cost(net, 1, "gen", 40)
    return net


def flow_difference_pu(net):
    ours = gridclear.flow(net).voltages.set_index("bus")
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    theirs = net.res_bus.dropna()
    ours = ours.reindex(theirs.index).dropna()  # of buses that a switch joins, one is left
    theirs = theirs.loc[ours.index]
    difference = ours.vm * np.exp(1j * np.radians(ours.va))
    return np.abs(difference - theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).max()


def dc_price_difference(net):
    pp.rundcopp(net)
    return np.abs(gridclear.run(net).prices.set_index("bus").lmp - net.res_bus.lam_p).max()


def ac_price_difference(net):
    tight = {f"PDIPM_{name}TOL": 1e-8 for name in ("GRAD", "COMP", "COST")}
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = (
        1e4  # its limits are on current, not MVA
    )
    try:
        pp.runopp(net, numba=False, init="pf", **tight)
    except pp.OPFNotConverged:
        return None
    cleared = gridclear.run(net, overrides={"market.rule": "ac"}).prices
    recovered = gridclear.prices(net).prices
    return max(np.abs(ours.set_index("bus").lmp - net.res_bus.lam_p).max() for ours in (cleared, recovered))


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    misses = []
    for what, names, difference, tolerance in (
        ("voltage", f"{FLOWS} with_market", flow_difference_pu, 1e-6),
        ("DC price", f"{OPTIMA} with_market", dc_price_difference, 1e-3),
        ("AC price", OPTIMA, ac_price_difference, 1e-4),
    ):
        for name in names.split():
            found = difference(getattr(networks, name, with_market)())
            shown = "pandapower finds no optimum" if found is None else f"{found:.1e}"
            print(f"{name:26} {what:9} {shown}", flush=True)
            misses += [f"{name} ({what})"] * (found is not None and not found <= tolerance)
    if misses:
        sys.exit(f"Misses: {', '.join(misses)}")


if __name__ == "__main__":
    main()
