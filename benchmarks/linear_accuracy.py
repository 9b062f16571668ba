"""How far the AC flow is from the rating on branches that bind, over ieee118-day. Exits 1 on a miss."""

import sys

import gridclear

FORMS = {
    "dc": {},
    "dc-losses": {"rules.lp.network": "dc-losses"},
    "ac-linear, once": {"rules.lp.network": "ac-linear", "rules.lp.linearise": "once"},
    "ac-linear": {"rules.lp.network": "ac-linear"},
}

missed = False
for flow_limit in ("mw", "mva"):
    for form, settings in FORMS.items():
        results = gridclear.run(
            "ieee118-day", overrides={"checks.ac": True, "market.flow_limit": flow_limit} | settings
        )
        flows, slack_mw = results.flows, results.periods.ac_slack_mw.abs().max()
        gap = flows.ac_loading[flows.shadow_price > 0] - 1
        print(
            f"{flow_limit:4}{form:16} binding branches {gap.min():+.2%} to {gap.max():+.2%} of their rating; "
            f"any branch up to {flows.ac_loading.max():.2%}; slack up to {slack_mw:.1f} MW"
        )
        if form == "dc-losses":
            own, ac = results.periods.loss_mw, results.periods.ac_loss_mw
            off = own / ac - 1
            print(f"    loss {own.mean():.1f} MW, AC {ac.mean():.1f}: {off.min():+.1%} to {off.max():+.1%}")
        missed |= form == "ac-linear" and not gap.abs().max() <= 0.005
sys.exit(int(missed))
