"""Every built-in rule, with its default options, against the invariants of `gridclear.testing`."""

import sys

from gridclear.engine.plugins import Plugins
from gridclear.testing import RuleFailed, check_rule


def main() -> int:
    failed = False
    for name, rule in Plugins().rules.items():
        if not rule.__module__.startswith("gridclear_rules"):
            continue
        try:
            print(f"{name} keeps {len(check_rule(rule))} invariants")
        except RuleFailed as error:
            print(error)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
