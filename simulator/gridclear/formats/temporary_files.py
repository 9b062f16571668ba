"""The folders of inputs that gridclear saves itself, and what messages call their files."""

from pathlib import Path

PREFIX = "gridclear-objects-"
CONVERTED = f"{PREFIX}converted-"


def is_converted(path: Path) -> bool:
    return path.parent.name.startswith(CONVERTED)


def shown(path: Path) -> Path | str:
    """What messages call a file."""
    if is_converted(path):
        return f"{path.stem} (as converted)"
    return f"{path.stem} (given in Python)" if path.parent.name.startswith(PREFIX) else path
