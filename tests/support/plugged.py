"""A plug-in made of classes that a test defines."""

from gridclear.plugin import hookimpl


class Plugin:
    def __init__(self, *rules, settlements=()):
        self.rules, self.settlements = rules, settlements

    @hookimpl
    def gridclear_rules(self):
        return self.rules

    @hookimpl
    def gridclear_settlements(self):
        return self.settlements
