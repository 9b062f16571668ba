"""Damage to stored results is named wherever they are read, exported or resumed."""

import random
import shutil
from pathlib import Path

import pytest

import gridclear
from gridclear.results import checksums
from gridclear_harness.bit_flips import HARMLESS, REFUSED, flip_bits, flipped
from support.format1 import FORMAT_1

PRICES, UNITS = "prices/part-0000000.parquet", "units/part-0000000.parquet"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return gridclear.run("three-bus", tmp_path_factory.mktemp("sound"), report=False).folder


@pytest.fixture
def out(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "out")


def test_no_flipped_bit_changes_a_table_silently(out):
    outcomes = flip_bits(out, 300)
    assert outcomes.keys() <= {REFUSED, HARMLESS} and outcomes[REFUSED] > 250


@pytest.mark.parametrize(
    "study",
    [
        lambda out: gridclear.flow("three-bus", out),
        lambda out: gridclear.replay(FORMAT_1 / "results", out, {"replay.seconds": 5}, at=1, report=False),
        lambda out: gridclear.compare("three-bus", ["lp", "reserve"], out=out, report=False),
    ],
)
def test_nor_one_of_another_study(study, tmp_path):
    study(tmp_path)
    assert flip_bits(tmp_path, 20).keys() <= {REFUSED, HARMLESS}
    min(tmp_path.glob("*/part-*")).unlink()
    with pytest.raises(gridclear.InputError, match="missing"):
        gridclear.export(tmp_path, tmp_path / "csv")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (PRICES, "export out --out csv"),
        (PRICES, "export out --out one.m --at 1"),
        (PRICES, "explain out --bus 3 --at 1"),
        (PRICES, "stats out --by zone"),
        (PRICES, "report out"),
        (PRICES, "run three-bus --out out --resume"),
        (UNITS, "export out --out units.csv --table units"),
        (UNITS, "run three-bus --out out --resume"),
        ("inputs/offers.csv", "explain out --bus 3 --at 1"),
        ("inputs/case.m", "run three-bus --out out --resume"),
    ],
)
def test_each_command_names_the_file(name, arguments, out, command):
    with flipped(out / name, random.Random(0)):
        status, text = command(*arguments.split())
    assert status == 2 and f"{Path(name)}: this file is missing or damaged" in text


def test_a_sound_file_of_another_run_is_not_taken_for_this_one(out):
    shutil.copy(FORMAT_1 / "results" / PRICES, out / PRICES)
    with pytest.raises(gridclear.InputError, match="damaged"):
        gridclear.open_results(out).table("prices")


def test_a_file_is_verified_once_until_it_changes(out, monkeypatch):
    read, checksum, results = [], checksums.file_checksum, gridclear.open_results(out)
    monkeypatch.setattr(checksums, "COARSEST_FILE_TIME_SECONDS", -1)
    monkeypatch.setattr(checksums, "file_checksum", lambda path: read.append(path) or checksum(path))
    assert results.table("prices").equals(results.table("prices")) and read == [out / PRICES]
    shutil.copy(out / UNITS, out / PRICES)
    with pytest.raises(gridclear.InputError, match="damaged"):
        results.table("prices")


@pytest.mark.parametrize("left", [0, 30, 3000])
@pytest.mark.parametrize("arguments", ["stats out", "run three-bus --out out --resume"])
@pytest.mark.parametrize("is_released", [False, True])
def test_a_manifest_that_is_cut_short_is_named(left, arguments, is_released, sound, tmp_path, command):
    manifest = (
        shutil.copytree(FORMAT_1 / "results" if is_released else sound, tmp_path / "out") / "manifest.json"
    )
    manifest.write_bytes(manifest.read_bytes()[:left])
    status, text = command(*arguments.split())
    assert status == 2 and "manifest.json: this manifest is damaged" in text


def test_a_manifest_that_has_lost_only_its_own_checksum_is_damaged(out):
    path = out / "manifest.json"
    path.write_text(path.read_text().replace("own_checksum", "own_checksun"))
    with pytest.raises(gridclear.InputError, match="manifest is damaged"):
        gridclear.open_results(out)
