"""The `ac` rule against the AC costs that PGLib publishes.

    python benchmarks/ac_agreement.py [--max-buses N] [CASE ...]

By default every case up to 3,000 buses (typical, api and sad) and case9241_pegase. Balance and limits
are checked from the stored results, with PYPOWER's admittances. The exit status is 1 if any case misses.
"""

import argparse
import sys

from gridclear_harness.pglib_ac import agrees, baseline


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--max-buses", type=int)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="such as case118_ieee__api")
    arguments, published = parser.parse_args(), baseline()
    names = [name for name, (buses, _) in published.items() if buses <= (arguments.max_buses or 3000)]
    names = arguments.cases or names + ["case9241_pegase"] * (arguments.max_buses is None)
    print(f"{'case':24} {'$/h':>14} {'vs PGLib':>9} {'breach':>8}  solver")
    missed = [name for name in names if not agrees(name, published[name][1])]
    print(f"{len(names) - len(missed)} of {len(names)} agree.", *(["Missed:", *missed] if missed else []))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
