"""The commands that study a network rather than run a market."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridclear
from gridclear.cli.commands import Overwrite, app
from gridclear.cli.terminal import say
from gridclear.results.currency import Currency
from gridclear.results.folder import stored_manifest

CaseName = Annotated[str, Argument(help="A network file, or a scenario that names one.")]
OutFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Where the tables go; without it, only a summary.")
]
SLACK_HELP = "A bus number, or generators or loads to distribute it. Default: the case's."
MOST_ROWS = 20


@app.command()
def flow(
    case: CaseName,
    out: OutFolder = None,
    reactive_limits: Annotated[
        bool, Option("--reactive-limits", help="Keep units within their Mvar limits.")
    ] = False,
    distributed_slack: Annotated[
        bool, Option("--distributed-slack", help="Share the balance by capacity.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve the AC power flow."""
    options = {
        "reactive_limits": reactive_limits,
        "distributed_slack": distributed_slack,
        "overwrite": overwrite,
    }
    say(gridclear.flow(case, out, **options).summary() + (f"\nResults are in {out}" if out else ""))


@app.command()
def sensitivities(
    case: CaseName,
    out: Annotated[Path, Option(metavar="FILE.csv", help="Where the table goes.")],
    method: Annotated[str, Option(help="full, constant-voltage, current, perturbation or dc.")] = "full",
    slack: Annotated[str | None, Option(metavar="BUS", help=SLACK_HELP)] = None,
    quantity: Annotated[str, Option(help="mw, mvar, current, loss or outage.")] = "mw",
    injection: Annotated[str, Option(help="mw or mvar.")] = "mw",
    branch: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this branch; repeat for more.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write how flows change with injections."""
    from gridclear.results.csv_files import refuse_to_overwrite
    from gridclear.studies.network.sensitivities import factor_table

    refuse_to_overwrite(out, overwrite)
    table = factor_table(case, method, slack, quantity, injection, branch or ())
    table.write(out)
    say("\n".join([*table.notes, f"Wrote {out}"]))


@app.command()
def charges(
    source: Annotated[str, Argument(help="A network file, a scenario that names one, or a run's results.")],
    costs: Annotated[Path, Option(metavar="FILE.csv", help="A table of branch and yearly cost.")],
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Where the table goes.")] = None,
    use: Annotated[str, Option(help="Which flows count: absolute, net or positive.")] = "absolute",
    generator_share: Annotated[float, Option(help="Of the cost, from 0 to 1; loads pay the rest.")] = 0.5,
    method: Annotated[str, Option(help="full or dc sensitivities.")] = "full",
    slack: Annotated[str | None, Option(metavar="BUS", help=SLACK_HELP)] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="BUS", help="Another slack to show; repeat for more.")
    ] = None,
    every: Annotated[int, Option(metavar="N", help="Take every Nth period of a run.")] = 1,
    decimal: Annotated[
        str | None, Option(help="The decimal mark of the costs, if they leave it open.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Share the network's yearly cost by MW-mile use."""
    table = gridclear.charges(
        source,
        costs,
        out,
        use=use,
        generator_share=generator_share,
        method=method,
        slack=slack,
        compare=compare or ("generators", "loads"),
        every=every,
        decimal=decimal,
        overwrite=overwrite,
    )
    largest = table.loc[table["charge"].abs().nlargest(MOST_ROWS).index.sort_values()]
    say(largest.to_string(index=False, float_format="{:,.1f}".format))
    shown = f"; the largest {MOST_ROWS} are shown" if len(table) > MOST_ROWS else ""
    currency = Currency.of(stored_manifest(Path(source)))
    say(f"{len(table):,} participants pay {currency.amount(table['charge'].sum(), 2)} a year{shown}.")
    for column in table.columns[table.columns.str.startswith("charge_slack_")]:
        moved = currency.amount((table[column] - table["charge"]).clip(0).sum(), 2)
        say(f"With the slack at {column.removeprefix('charge_slack_')}, {moved} moves to others.")
    for line in [*table.attrs["notes"], *([f"Wrote {out}"] if out else [])]:
        say(line)


@app.command()
def prices(
    case: CaseName,
    out: OutFolder = None,
    flow_limit: Annotated[
        str, Option(help="What ratings bound: mva, mw, or auto to tell from the state.")
    ] = "auto",
    split: Annotated[str, Option(help="Generator voltages held, or all free.")] = "held",
    tolerance: Annotated[float, Option(help="Per unit: how near a limit counts as on it.")] = 1e-4,
    overwrite: Overwrite = False,
) -> None:
    """Recover prices from a solved optimal power flow."""
    results = gridclear.prices(
        case, out, flow_limit=flow_limit, split=split, tolerance=tolerance, overwrite=overwrite
    )
    say(results.summary() + (f"\nResults are in {out}" if out else ""))
