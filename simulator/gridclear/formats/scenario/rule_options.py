"""What a scenario writes for a rule: its own table, laid over that of the rule that it extends."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Schedule
from gridclear.market.rule import Options, Rule

Written = dict[str, Any]


def parent_of(rule: type[Rule], plugins: Plugins) -> type[Rule] | None:
    """Its nearest ancestor that a plug-in lists, unless it has put other options in place of that one's."""
    parent = next((base for base in rule.__mro__[1:] if base in plugins.rules.values()), None)
    if parent and issubclass(parent, Rule) and issubclass(rule.Options, parent.Options):
        return parent
    return None


def lineage(rule: type[Rule], plugins: Plugins) -> list[str]:
    """The names of the rules whose tables apply to it, with its own first."""
    parent = parent_of(rule, plugins)
    return [rule.name, *(lineage(parent, plugins) if parent else ())]


def written_for(
    rule: type[Rule], tables: Mapping[str, Written], plugins: Plugins, notes: list[str]
) -> Written:
    """`tables` are those under `[rules]`."""
    own = tables.get(rule.name, {})
    if (parent := parent_of(rule, plugins)) is None:
        return own
    written = laid_over(written_for(parent, tables, plugins, notes), own)
    for key in sorted(_refused_keys(rule, written) & (written.keys() - own.keys())):
        del written[key]
        note = f"The rule {rule.name!r} ignores rules.{parent.name}.{key}, whose value it does not allow."
        if note not in notes:
            notes.append(note)
    return written


def options_if_valid(rule: type[Rule], tables: Mapping[str, Written], plugins: Plugins) -> Options | None:
    """Of a rule that need not be in use, and so may lack a key that it requires."""
    try:
        return rule.Options.model_validate(written_for(rule, tables, plugins, []))
    except ValidationError:
        return None


def reserve_products(
    tables: Mapping[str, Written], schedules: Sequence[Schedule], plugins: Plugins
) -> tuple[list[str], bool]:
    """Those of every rule that has options here, in use or not; and whether each such rule could be asked."""
    names = [name for each in schedules for name in each.rule.reserve_products(each.options)]
    are_all = True
    for name in tables:
        rule = plugins.rules.get(name)
        if rule and (options := options_if_valid(rule, tables, plugins)) is not None:
            names += rule.reserve_products(options)
        else:
            are_all = False
    return list(dict.fromkeys(names)), are_all


def laid_over(below: Written, above: Written) -> Written:
    """Tables merge key by key, but an empty one clears what is below it.

    >>> laid_over({"a": {"x": 1, "y": 2}, "b": {"x": 1}}, {"a": {"y": 3}, "b": {}})
    {'a': {'x': 1, 'y': 3}, 'b': {}}
    """
    both = dict(below)
    for key, value in above.items():
        merges = isinstance(below.get(key), dict) and isinstance(value, dict) and value
        both[key] = laid_over(below[key], value) if merges else value
    return both


def _refused_keys(rule: type[Rule], written: Written) -> set[str]:
    try:
        rule.Options.model_validate(written)
    except ValidationError as error:
        return {str(each["loc"][0]) for each in error.errors() if each["loc"]}
    return set()
