"""Flipping single bits of stored results, and seeing what a reader then gets."""

import random
from collections import Counter
from contextlib import contextmanager

import gridclear

REFUSED, HARMLESS, SILENT = "refused, naming the file", "changed nothing", "CHANGED SILENTLY"


@contextmanager
def flipped(path, chance):
    whole = path.read_bytes()
    harmed = bytearray(whole)
    harmed[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
    path.write_bytes(harmed)
    try:
        yield
    finally:
        path.write_bytes(whole)


def flip_bits(folder, count, seed=0):
    """How often each outcome came. A third of the flips are in the manifest, and the rest in any table."""
    chance, outcomes = random.Random(seed), Counter()
    sound, parts = gridclear.open_results(folder), sorted(folder.glob("**/part-*.parquet"))
    parts = [path for path in parts if path.relative_to(folder).parts[0] not in ("inputs", "members")]
    table_of = {path: path.parent.relative_to(folder).as_posix() for path in parts}
    for _ in range(count):
        path = folder / "manifest.json" if chance.random() < 1 / 3 else chance.choice(parts)
        names = [table_of[path]] if path in table_of else set(table_of.values())
        expected = {name: sound[name] for name in names}
        with flipped(path, chance):
            try:
                results = gridclear.open_results(folder)
                is_same = all(results[name].equals(table) for name, table in expected.items())
                outcomes[HARMLESS if is_same and results.tables == sound.tables else SILENT] += 1
            except gridclear.InputError as error:
                outcomes[REFUSED if error.problems[0].file == path else str(error)] += 1
    return outcomes
