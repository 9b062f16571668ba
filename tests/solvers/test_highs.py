"""HiGHS's refusals are errors, and its searches live with signals and forks. These are real processes."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import gridclear
from gridclear.solvers import highs
from gridclear.solvers.program import SolverError
from support.markets import gen, loads, one_bus

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")

# A market split problem (Cornuéjols and Dawande, 1999) takes branch and bound hours at this size.
ENDLESS = """
import os

import numpy as np

from gridclear.model import Kind, Part, Rank
from gridclear.plugin import hookimpl
from gridclear_rules.commitment import UnitCommitment

windows = []


class MarketSplit(Part):
    def constraints(self, model):
        weights = np.random.default_rng(0).integers(100, size=(7, 60))
        chosen = model.add_variables("chosen", 60, upper=1, kind=Kind.INTEGER)[0]
        for at, row in enumerate(weights):
            over, under = (model.add_variables(f"{side}{at}", cost=1)[0] for side in ("over", "under"))
            halved = (chosen @ row - over + under).equals(row.sum() // 2)
            model.add_rows(f"split{at}", halved, gives_way=Rank.NEVER)


class Endless(UnitCommitment):
    name = "endless"

    def parts(self):
        windows.append(None)
        if not (os.getenv("ENDLESS") and len(windows) > 1):
            return super().parts()
        print("searching", flush=True)
        return [*super().parts(), MarketSplit()]


@hookimpl
def gridclear_rules():
    return [Endless]
"""

FORKED = """
import multiprocessing
import sys

import gridclear


def cost(_):
    return gridclear.run(sys.argv[1]).manifest["summary"]["cost"]


if __name__ == "__main__":
    parents = cost(0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(cost, range(2)).get(timeout=100) == [parents] * 2
"""


def committed(folder, toml=""):
    market = one_bus(1, *(gen(1, 10 + at, 60 + at, least=35, fixed=300 - 20 * at) for at in range(8)))
    toml = f"time.dispatch_minutes = 60\nday_ahead.hours = 2\n{toml}"
    return market.write(folder, toml, demand=loads(170, 333, 90, 251))


def test_a_refused_row_is_an_error():
    solver = highs.new_highs({})
    highs.add_columns(solver, np.zeros((0, 1)))
    with pytest.raises(SolverError, match="refuses a row"):
        highs.add_rows(solver, np.array([[1e30]]), np.zeros(1), np.ones(1))


def test_a_refused_option_is_an_error():
    with pytest.raises(SolverError, match="mip_rel_gap = -1"):
        highs.new_highs({"mip_rel_gap": -1.0})


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_a_search_and_the_run_resumes(tmp_path, name):
    """The search would take hours, so any end at all shows that the signal reached it."""
    scenario, plugin = (
        committed(tmp_path, 'day_ahead.rule = "endless"\nrules.commitment.gap = 0'),
        tmp_path / "endless.py",
    )
    plugin.write_text(ENDLESS, encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "gridclear",
        "run",
        scenario,
        "--plugin",
        plugin,
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(
        command,
        env=os.environ | {"ENDLESS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            assert "searching\n" in process.stdout
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(getattr(signal, name))
            assert process.wait(60) == 1
        finally:
            process.kill()
    assert "not finished (interrupted), 2 of 4" in gridclear.open_results(tmp_path / "out").summary()
    subprocess.run([*command, "--resume"], check=True, capture_output=True)
    whole = gridclear.run(scenario, plugins=[plugin])
    assert gridclear.open_results(tmp_path / "out").dispatch.equals(whole.dispatch)


@posix_only
def test_a_forked_pool_works_after_its_parent_has_run_a_commitment(tmp_path):
    (tmp_path / "forked.py").write_text(FORKED)
    subprocess.run([sys.executable, tmp_path / "forked.py", committed(tmp_path)], check=True, timeout=200)
