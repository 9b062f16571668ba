"""Counts in words."""

from collections.abc import Mapping


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def sizes(size: Mapping[str, int]) -> list[str]:
    """Of a manifest's network."""
    return [
        counted(size[many], one, many) for one, many in (("bus", "buses"), ("unit", "units")) if many in size
    ]
