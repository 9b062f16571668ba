"""Making one results folder of finished pieces. It can be done again after a kill at any point."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridclear.engine.clock import Piece
from gridclear.engine.scenario import Scenario
from gridclear.errors import InputError, Problem
from gridclear.results.checksums import OF_PARTS, appended
from gridclear.results.folder import START_AGAIN, part_name, put_in_place, write_manifest
from gridclear.results.joined_totals import joined_totals
from gridclear.results.seams import seam_of
from gridclear.studies.split.piece import CLOSING, OPENING, read


def join(
    folder: Path, scenario: Scenario, pieces: Mapping[Path, Piece], manifest: dict[str, Any]
) -> dict[str, Any]:
    """Move the pieces' files into the folder's tables. Returns the manifest that counts them."""
    places, closings = list(pieces), [read(place / CLOSING) for place in pieces]
    seams = [
        seam_of(scenario, pieces[place], closing["edge"], read(place / OPENING))
        for closing, place in zip(closings, places[1:], strict=False)
    ]
    totals = joined_totals(scenario, list(pieces.values()), [each["totals"] for each in closings])
    # Named before they exist, so that whatever a kill leaves of them is known to be ours.
    manifest["parts"] = {table: 0 for closing in closings for table in closing["parts"]}
    write_manifest(folder, manifest)
    parts = Counter[str]()
    for place, closing in zip(places, closings, strict=True):
        for table, count in closing["parts"].items():
            for number in range(count):
                _move(place / table / part_name(number), folder / table / part_name(parts[table]))
                parts[table] += 1
    forgetful = dict.fromkeys(name for seam in seams for name in seam["memory"])
    notes = [
        f"Split: a warm-up did not restore the state of {name}. From that seam on, "
        "the results are not those of an unsplit run."
        for name in forgetful
    ]
    return manifest | {
        "parts": dict(parts),
        OF_PARTS: appended({}, (each for closing in closings for each in closing["checksums"].items())),
        "summary": totals.as_json(),
        "split": manifest["split"] | {"seams": seams},
        "notes": [*manifest["notes"], *notes],
    }


def _move(part: Path, target: Path) -> None:
    if part.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        put_in_place(part, target)
    elif not target.exists():
        raise InputError(Problem(part, "this file is missing.", START_AGAIN))
