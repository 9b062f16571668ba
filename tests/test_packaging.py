"""An editable install finds every folder, so only a wheel would show one that pyproject.toml leaves out."""

import tomllib
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]


def test_every_folder_of_source_is_shipped():
    setuptools = tomllib.loads((REPOSITORY / "pyproject.toml").read_text(encoding="utf-8"))["tool"][
        "setuptools"
    ]
    with_source = {
        ".".join([package, *module.parent.relative_to(REPOSITORY / folder).parts])
        for package, folder in setuptools["package-dir"].items()
        for module in (REPOSITORY / folder).rglob("*.py")
    }
    assert "gridclear.engine" in with_source
    assert sorted(with_source - set(setuptools["packages"])) == []
