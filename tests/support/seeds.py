"""Seeded searches. Set GRIDCLEAR_SEEDS for a longer one."""

import os


class NoOracle(Exception):
    """The independent model has no answer for this seed."""


def seeds(default):
    return range(int(os.environ.get("GRIDCLEAR_SEEDS", default)))


def check_each(seeds, check, most_skipped):
    """A search whose oracle is silent on more than this share of the seeds has shown too little."""
    skipped = []
    for seed in seeds:
        try:
            check(seed)
        except NoOracle:
            skipped.append(seed)
        except Exception as error:
            error.add_note(f"at seed {seed}")
            raise
    assert len(skipped) <= most_skipped * len(seeds), f"no oracle for {len(skipped)} of {len(seeds)} seeds"
