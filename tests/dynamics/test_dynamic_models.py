"""Every model against its own equilibrium, and governors against their transfer functions."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal, sparse

import gridclear
from gridclear.dynamics.equilibrium_solver import EquilibriumSolver
from gridclear.dynamics.governor_check import check_governor
from gridclear.dynamics.grid_diagram import GridDiagram
from gridclear.dynamics.models import BUILT_IN
from gridclear.dynamics.time_domain import TimeDomain
from gridclear.engine.physics.initialisation import initialised
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.plugin import Droop, GovernorModel, hookimpl
from gridclear_harness.dynamic_records import ALL, EXCITERS, GOVERNORS, dyr_text, models_around
from support.markets import Market, bus, event, line
from support.new_england import series
from support.small_grids import pair, play, unit

NO_STORES, NO_FAULTS = np.full((2, 2), np.inf), np.zeros(3)


def grid(folder, names, records=ALL):
    """G2 has the models, and a typical G1 is there to swing against."""
    buses = [bus(1, kind=3), bus(2, kind=2), bus(3, 150)]
    buses[2][3] = 30
    (folder / "m.dyr").write_text(dyr_text([2], names, records))
    market = Market(buses, [unit(1, 0, 300), unit(2, 70, 200)], [line(1, 3, x=0.15), line(2, 3)])
    return market.write(folder, 'data.machines = "m.dyr"\nphysics.load = {alpha = 1.5, beta = 2, kpf = 1}')


def plant_of(path):
    plugins = Plugins()
    return initialised(read_scenario(path, None, plugins), plugins, holds_start=True).plant


def after_step(plant, p, q, seconds=600.0):
    """Where the time domain ends, and the equilibrium."""
    filed = plant.filed
    stepped = type(filed)(**vars(filed) | {"load": filed.load + np.array([[0, 0, p], [0, 0, q]])})
    moving = TimeDomain(plant, filed, plant.start, NO_STORES, 0.0)
    assert moving.change(stepped, NO_FAULTS)
    moving.move_to(seconds, moving.ahead(np.array([seconds])).unknowns[:, 0])
    return moving.now, EquilibriumSolver(plant).solve(stepped, plant.start).equilibrium, stepped


def assert_same(first, second):
    for name in "vm", "frequency", "output", "shaft":
        assert getattr(first, name) == approx(getattr(second, name), abs=1e-5), name


@pytest.fixture(autouse=True)
def long_steps(monkeypatch):
    monkeypatch.setattr("gridclear.dynamics.time_domain.LONGEST_STEP", 51.2)


def test_every_model_has_a_record():
    assert {model.name for model in BUILT_IN} == set(ALL)


@pytest.mark.parametrize("name", ALL)
def test_it_starts_at_rest_and_ends_at_its_equilibrium(tmp_path, name):
    plant = plant_of(grid(tmp_path, models_around(name)))
    ended, computed, stepped = after_step(plant, 0.2, 0.15)
    assert abs(computed.frequency[0] - 1) > 1e-3
    assert_same(ended, computed)
    for conditions, rest in (plant.filed, plant.start), (stepped, computed):
        equations = GridDiagram(plant, conditions, rest, NO_STORES, NO_FAULTS).equations
        assert np.abs(equations.rates(equations.hold(equations.start)[:, None])).max() < 1e-6


@pytest.mark.parametrize("name", EXCITERS)
def test_an_exciter_beyond_its_ceiling_starts_there_and_stays(tmp_path, name):
    """Each upper limit of the regulator is lowered to less than the filed state needs."""
    model, values = next(each for each in BUILT_IN if each.name == name), ALL[name].split()
    values = [
        "0.001" if field in ("VRMAX", "EMAX") else value
        for field, value in zip(model.fields.split(), values, strict=True)
    ]
    records = ALL | {name: " ".join(values).replace("-0.05", "0.1")}
    plant = plant_of(grid(tmp_path, models_around(name), records))
    assert plant.machines.is_stretched.tolist() == [False, True]
    assert_same(*after_step(plant, 0, 0, 10.0)[:2])
    ended, computed, _ = after_step(plant, 0, 0.1)
    field = plant.machines.at(*computed.output, computed.vm[:2], computed.frequency[:2]).field
    assert field[1] == approx(plant.machines.vrmax[1])
    assert_same(ended, computed)


@pytest.mark.parametrize("name", GOVERNORS)
def test_a_governor_ends_at_its_limit(tmp_path, name):
    plant = plant_of(grid(tmp_path, models_around(name), ALL | {"SEXS": "0.2 5 100 0.05 -3 9"}))
    filed = type(plant.filed)(**vars(plant.filed) | {"max_shaft": np.array([3, 0.72])})
    ended, computed, _ = after_step(type(plant)(**vars(plant) | {"filed": filed}), 0.3, 0)
    # At a valve's limit, GGOV1's fuel still follows speed, which its equilibrium leaves out.
    assert ended.shaft[1] == approx(computed.shaft[1], abs=4e-3 if name == "GGOV1" else 1e-5)
    assert computed.shaft[1] == approx(0.72, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_jacobian_is_that_of_the_rates(tmp_path, seed):
    random = np.random.default_rng(seed)
    names = ["GENROU", random.choice(list(EXCITERS)), random.choice(list(GOVERNORS)), "ST2CUT"]
    plant = plant_of(grid(tmp_path, names))
    equations = GridDiagram(plant, plant.filed, plant.start, NO_STORES, NO_FAULTS).equations
    z = equations.start + random.normal(0, 0.02, len(equations.start))
    nudges = 1e-7 * np.eye(len(z))
    expected = (equations.rates(z[:, None] + nudges) - equations.rates(z[:, None] - nudges)) / 2e-7
    assert sparse.coo_array((equations.jacobian(z), equations.pattern)).toarray() == approx(
        expected, abs=1e-4
    )


def product(*polynomials):
    return np.poly1d(polynomials[0]) * (product(*polynomials[1:]) if polynomials[1:] else 1)


# Small-signal power for a fall in speed, as the published diagrams give it. HYGOV's gate is at 0.5.
TRANSFER = {
    "TGOV1": ("0.05 0.4 9 0 2 6 0", 20 * product([2, 1]), product([0.4, 1], [6, 1])),
    "HYGOV": (
        "0.05 0.4 5 0.05 0.3 1 9 0 2 1 0 0",
        product([5, 1], [-1, 1]),
        (product([2, 0], [0.05, 1]) + 0.05 * product([5, 1])) * product([0.3, 1], [0.5, 1]),
    ),
    "GGOV1": (
        "-1 0 0.05 1 1 -1 10 2 0 1 9 0 0.4 1.5 0.2 0.1 0 0 3 2 0.67 0 0 1 -1 0 0 0 0.1 0 0 4 5 99 -99",
        1.5 * product([10, 2]),
        (product([1, 0], [0.4, 1]) + 0.05 * product([10, 2])) * product([0.1, 1]),
    ),
}


@pytest.mark.parametrize("transient", ["uniform", "time-domain"])
@pytest.mark.parametrize("name", TRANSFER)
def test_frequency_follows_the_transfer_function(tmp_path, name, transient):
    record, numerator, denominator = TRANSFER[name]
    (tmp_path / "m.dyr").write_text(f"1 'GENCLS' 1 5 1 /\n1 '{name}' 1 {record} /")
    alone = Market([bus(1, 50, kind=3)], [unit(1, 50, 100)])
    overrides = {
        "data.machines": str(tmp_path / "m.dyr"),
        "replay.transient": transient,
        "replay.seconds": 21,
    }
    found = play(alone, tmp_path, event(1, "load = {bus = 1, mw = 0.5}"), overrides).transient
    _, fall = signal.step(
        (denominator.c, (product([10, 1]) * denominator + numerator).c), T=found.seconds - 1
    )
    assert (60 - found.frequency_hz.to_numpy()) / 0.3 == approx(fall, abs=0.01 * fall.max())


def test_nothing_responds_inside_a_dead_band(tmp_path):
    machines = "unit,mva,dead_band / G1,400,0.001 / G2,200,0.003"
    results = play(pair(), tmp_path, event(1, "load = {bus = 2, mw = 8}"), machines=machines)
    assert series(results, "frequency_hz").loc[[0, 40], "1"].tolist() == approx([60, 60 * 0.998], abs=1e-4)
    assert series(results, "mw").loc[40].tolist() == approx([208, 100], abs=0.01)


class Lagging(GovernorModel):
    name, fields = "LAGGING", "K T"

    def droop(self, p):
        return Droop(gain=p.K)

    def power(self, b, p, unit):
        return b.lag(unit.order - p.K * unit.sensed, p.T, unit.low, unit.high)


class Plugin:
    @hookimpl
    def gridclear_dynamic_models(self):
        return [Lagging]


def test_a_plug_in_adds_a_model(tmp_path):
    records, found = ALL | {"LAGGING": "20 0.4", "TGOV1": "0.05 0.4 2 0 0 0 0"}, []
    for name in "LAGGING", "TGOV1":
        path = grid(tmp_path, ["GENROU", "SEXS", name], records)
        overrides = {
            "replay": {"transient": "time-domain", "seconds": 5},
            "events": [{"at": 1, "load": {"bus": 3, "mw": 20}}],
        }
        found.append(
            gridclear.replay(path, overrides=overrides, plugins=[Plugin()]).transient.frequency_hz.to_numpy()
        )
    assert found[0] == approx(found[1], abs=1e-6) and found[0].min() < 59.9


@pytest.mark.parametrize("name", ["ESST3A", "EXDC2", "GGOV1", "HYGOV"])
def test_eopt_predicts_where_these_models_settle(tmp_path, name):
    overrides = {
        "replay": {"seconds": 3, "correct_at": 2},
        "events": [{"at": 1, "load": {"bus": 3, "mw": 40, "mvar": 60}}],
    }
    results = gridclear.replay(grid(tmp_path, models_around(name)), overrides=overrides)
    assert results.manifest["summary"]["status"] == "secure"
    assert series(results, "frequency_hz").loc[1].item() < 59.94
    for quantity in "vm", "frequency_hz":
        predicted = series(results, quantity, "predicted").iloc[0].tolist()
        assert series(results, quantity).loc[3].tolist() == approx(predicted, abs=1e-5)


@pytest.mark.parametrize("name", GOVERNORS)
def test_the_check_of_a_plug_ins_governor_passes_each_built_in_one(tmp_path, name):
    groups = plant_of(grid(tmp_path, models_around(name))).machines.models.governors
    assert check_governor(next(group for group in groups if 1 in group.units)) is None


@pytest.mark.parametrize(
    ("gain", "share", "words"),
    [(3, 1, r"0.001 pu low, power\(\) gives 0.52 pu, and droop\(\) 0.56"), (1, 0.9, "at nominal speed")],
)
def test_a_plug_ins_governor_must_rest_where_its_droop_says(tmp_path, gain, share, words):
    class Wrong(GovernorModel):
        name, fields = "WRONG", "R"

        def droop(self, p):
            return Droop(gain=gain / p.R)

        def power(self, b, p, unit):
            return share * b.lag(unit.order - unit.sensed / p.R, 0.5, unit.low, unit.high)

    class Plugin:
        @hookimpl
        def gridclear_dynamic_models(self):
            return [Wrong]

    with pytest.raises(gridclear.InputError, match=f"governor WRONG.*{words}"):
        gridclear.replay(
            grid(tmp_path, ["GENCLS", "WRONG"], ALL | {"WRONG": "0.05"}), trip="G1", plugins=[Plugin()]
        )
