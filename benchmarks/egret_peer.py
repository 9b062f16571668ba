"""A PGLib-UC instance in Egret's tight formulation, solved by HiGHS, for `commitment_agreement.py`.

It runs in Egret's own environment: python egret_peer.py INSTANCE GAP STATUS.json ANSWER.json
"""

import json
import sys
import time
from pathlib import Path

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.appsi.solvers import Highs


def solved(model, gap):
    solver = Highs()
    solver.config.mip_gap = gap
    answer = solver.solve(model)
    return answer.best_feasible_objective, answer.best_objective_bound


if __name__ == "__main__":
    instance, gap, status_file, answer_file = sys.argv[1:]
    started = time.perf_counter()
    model = create_tight_unit_commitment_model(create_ModelData(instance))
    cost, bound = solved(model, float(gap))
    seconds = time.perf_counter() - started

    status = json.loads(Path(status_file).read_text())
    for (unit, hour), on in model.UnitOn.items():
        wanted = int(status[unit.removesuffix("_T")][hour - 1])
        assert not on.fixed or on.value == wanted, (unit, hour)
        on.fix(wanted)
    answer = {"cost": cost, "bound": bound, "seconds": seconds, "cost_of_ours": solved(model, 0)[0]}
    Path(answer_file).write_text(json.dumps(answer))
