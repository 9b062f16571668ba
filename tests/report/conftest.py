import pytest

import gridclear
from gridclear_harness.browser import CHROMIUM, chromium
from support.report_pages import crowded_market


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on the PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def crowded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowded")
    return gridclear.run(crowded_market(folder), folder / "out")


@pytest.fixture(scope="session")
def corrected(tmp_path_factory):
    """The trip of 21-22, and a control that is told to mend voltages alone."""
    overrides = {"replay.seconds": 40, "replay.correct_at": 30, "physics.frequency_band": 0.02}
    return gridclear.replay("ne39", tmp_path_factory.mktemp("corrected"), overrides=overrides)
