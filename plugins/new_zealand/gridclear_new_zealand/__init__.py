"""New Zealand's market: a reader of its GDX files, and the rule that its engine, SPD, clears by."""

from pathlib import Path

from gridclear.plugin import DataSet, InputFormat, Options, Rule, hookimpl
from gridclear_new_zealand.clearing import NewZealand


class GdxOptions(Options):
    case: str | None = None  # of the several in a daily file; by default, all that set prices


class Gdx(InputFormat):
    """The input files of vSPD, which New Zealand's Electricity Authority publishes."""

    name = NewZealand.name
    suffixes = (".gdx",)
    Options = GdxOptions

    def read(self, path: Path) -> DataSet:
        # Here, so that other runs do not wait for pandas and GAMS to load.
        from gridclear_new_zealand.reading import read_gdx

        return read_gdx(path, self.options.case)


@hookimpl
def gridclear_formats() -> list[type[InputFormat]]:
    return [Gdx]


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [NewZealand]
