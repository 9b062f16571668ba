"""Finding plug-ins, and naming the one at fault."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterable
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pluggy

from gridclear.agents.bidders import Strategy
from gridclear.dynamics.models.contracts import DynamicModel
from gridclear.engine import hooks
from gridclear.errors import InputError, Problem, RunError, suggest
from gridclear.market.control import Control
from gridclear.market.extension import Extension
from gridclear.market.input_format import InputFormat
from gridclear.market.rule import Named, Rule
from gridclear.settlement.rule import Settlement

PLUGIN_FAULTS = (Exception, SystemExit)
"""A plug-in's `sys.exit(0)` must not pass for a finished run."""
FILE_MODULE_PREFIX = "gridclear_plugin_"
Instance = TypeVar("Instance", bound=Named)


class Plugins:
    """The installed plug-ins, and those given as a .py file, a module or an object with hooks."""

    def __init__(self, extra: Iterable[object] = ()) -> None:
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        self.hook = self._manager.hook
        self.implemented: set[str] = set()
        self.files: list[Path] = []
        self.versions: dict[str, str] = {}
        for entry in entry_points(group=hooks.PROJECT):
            package = entry.dist.name if entry.dist else entry.name
            try:
                plugin = entry.load()
            except PLUGIN_FAULTS as error:
                cause = f"this installed plug-in does not load: {describe(error)}"
                raise InputError(Problem(entry.value, cause, f"Mend or uninstall {package}.")) from error
            self._register(plugin, f"{entry.value} (from {package})")
            self.versions[package] = entry.dist.version if entry.dist else ""
        for plugin in [extra] if isinstance(extra, str | PathLike) else extra:
            if isinstance(plugin, str | PathLike):
                if Path(plugin).resolve() not in self.files:
                    self._register(_import_file(Path(plugin)), str(plugin))
                    self.files.append(Path(plugin).resolve())
            elif not self._manager.is_registered(plugin):
                self._register(plugin, getattr(plugin, "__name__", repr(plugin)))
                # Not the main script, which is edited to resume.
                if inspect.ismodule(plugin) and plugin.__name__ != "__main__":
                    self.files += filter(
                        Path.is_file, [Path(getattr(plugin, "__file__", None) or "").resolve()]
                    )
        self.rules: dict[str, type[Rule]] = self._named("gridclear_rules", Rule)
        self.settlements: dict[str, type[Settlement]] = self._named("gridclear_settlements", Settlement)
        self.strategies: dict[str, type[Strategy]] = self._named("gridclear_strategies", Strategy)
        self.controls: dict[str, type[Control]] = self._named("gridclear_controls", Control)
        self.extensions: dict[str, type[Extension]] = self._named("gridclear_extensions", Extension)
        self.formats: dict[str, type[InputFormat]] = self._named("gridclear_formats", InputFormat)
        self.dynamic_models: dict[str, type[DynamicModel]] = self._named(
            "gridclear_dynamic_models", DynamicModel
        )

    def rules_declaring(self, attribute: str) -> list[type[Rule]]:
        """In order of name. Inheriting it is not enough, or installing a subclass could change a result."""
        return [rule for rule in self.rules.values() if vars(rule).get(attribute)]

    def at_fault(self, hook: str, error: BaseException) -> str:
        """The plug-in in whose hook an error arose."""
        running = {frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)}
        found = getattr(self.hook, hook).get_hookimpls()
        names = (each.plugin_name for each in found if getattr(each.function, "__code__", None) in running)
        return next(names, "an observer")

    def _register(self, plugin: object, name: str) -> None:
        try:
            self._manager.register(plugin, name)
        except (pluggy.PluginValidationError, ValueError) as error:
            raise InputError(
                Problem(name, str(error), "Follow the hook's signature in the manual.")
            ) from error
        callers = self._manager.get_hookcallers(plugin)
        if not callers:
            raise InputError(
                Problem(name, "this plug-in has no hooks.", "Mark them with @gridclear.plugin.hookimpl.")
            )
        known = [hook for hook in vars(hooks) if hook.startswith(hooks.PROJECT)]
        for caller in callers:
            self.implemented.add(caller.name)
            if not caller.has_spec():
                raise InputError(
                    Problem(name, f"there is no hook {caller.name!r}.", suggest(caller.name, known))
                )

    def _named(self, hook: str, base: type[Named | DynamicModel]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        source: dict[str, str] = {}
        fix = f"Return a list of {base.__name__} subclasses, each with a name and its abstract method."
        for implementation in getattr(self.hook, hook).get_hookimpls():
            plugin = implementation.plugin_name
            try:
                classes = list(implementation.function() or ())
            except PLUGIN_FAULTS as error:
                raise InputError(Problem(plugin, f"{hook} failed: {describe(error)}", fix)) from error
            for item in classes:
                name = getattr(item, "name", None)
                if not (inspect.isclass(item) and issubclass(item, base) and name) or inspect.isabstract(
                    item
                ):
                    raise InputError(Problem(plugin, f"{hook} returned {item!r}.", fix))
                if name in found:
                    cause = f"{source[name]} and {plugin} both define the {base.__name__.lower()} {name!r}."
                    raise InputError(Problem(plugin, cause, "Rename one, or leave one plug-in out."))
                found[name], source[name] = item, plugin
        return dict(sorted(found.items()))


def set_up(kind: type[Instance], options: Any, period: int = 0) -> Instance:
    try:
        return kind(options)
    except PLUGIN_FAULTS as error:
        raise RunError(
            f"{kind.name!r} could not be set up for period {period + 1}: {describe(error)}"
        ) from error


def describe(error: BaseException) -> str:
    """An exception in one line, with the place that raised it if that is not in a library."""
    frames = traceback.extract_tb(error.__traceback__)
    own = str(Path(__file__).parents[1])
    outside = [frame for frame in frames if not frame.filename.startswith((own, "<"))]
    chosen = [frame for frame in outside if "site-packages" not in frame.filename] or outside
    place = f" ({Path(chosen[-1].filename).name}, line {chosen[-1].lineno})" if chosen else ""
    return f"{type(error).__name__}: {error}{place}"


def _import_file(path: Path) -> ModuleType:
    name = FILE_MODULE_PREFIX + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    spec = importlib.util.spec_from_file_location(name, path) if path.is_file() else None
    if spec is None:
        raise InputError(Problem(path, "there is no such Python file.", "Give the path of a .py file."))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose cached bytecode can outlive a quick edit.
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    except PLUGIN_FAULTS as error:
        raise InputError(
            Problem(path, f"it does not load: {describe(error)}", "Mend the plug-in.")
        ) from error
    return module
