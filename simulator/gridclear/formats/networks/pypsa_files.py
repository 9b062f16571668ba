"""PyPSA's netCDF files and folders of CSV files, which PyPSA itself reads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.reader import check_size

BUSES_FILE = "buses.csv"
WITH_BUSES = "network.csv", "generators.csv", "lines.csv"  # a scenario's folder may have a buses.csv too


def is_pypsa_path(path: Path) -> bool:
    try:
        if path.is_dir():
            return (path / BUSES_FILE).is_file() and any((path / name).is_file() for name in WITH_BUSES)
        return path.suffix.lower() == ".nc" and path.is_file()
    except OSError:
        return False


def read_pypsa(path: Path) -> Any:
    try:
        pypsa = import_module("pypsa")
    except ImportError as missing:
        cause = f"reading this needs PyPSA, which does not load ({missing})."
        fix = "Run pip install pypsa, which is the extra gridclear[pypsa]."
        raise InputError(Problem(path, cause, fix)) from None
    check_size(path)
    fix = "Write it with PyPSA's export_to_netcdf or export_to_csv_folder."
    try:
        # Or else it asks GitHub for its latest version.
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network()
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
    except Exception as error:  # PyPSA's own code runs here
        cause = f"PyPSA cannot read it ({type(error).__name__}: {' '.join(str(error).split())[:200]})."
        raise InputError(Problem(path, cause, fix)) from error
    if network.buses.empty:
        raise InputError(Problem(path, "PyPSA finds no buses in it.", fix))
    return network


@contextmanager
def logging_left_alone() -> Iterator[None]:
    """Each new PyPSA network makes the whole process log verbosely, unless logging has a handler already."""
    root, stand_in = logging.getLogger(), logging.StreamHandler()
    stand_in.setLevel(logging.WARNING)
    if not root.handlers:
        root.addHandler(stand_in)
    try:
        yield
    finally:
        root.removeHandler(stand_in)
