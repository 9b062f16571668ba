"""Reinforcement learning, after Roth and Erev (1995)."""

from typing import Any

import numpy as np
from pydantic import Field

from gridclear.plugin import BidRound, Offers, Strategy
from gridclear_rules.strategies.levers import LeverOptions


class LearnerOptions(LeverOptions):
    forgetting: float = Field(default=0.05, ge=0, lt=1)
    experimentation: float = Field(default=0.1, ge=0, lt=1)


class Learner(Strategy):
    """Draws how much to withhold or mark up, and favours the levels that have paid."""

    name = "learner"
    Options = LearnerOptions

    def bid(self, round: BidRound) -> Offers:
        memory, levels = round.memory, self.options.levels
        if round.last_profit is not None:
            self._reinforce(memory, float(round.last_profit[round.owned].sum()))
        if round.last_profit is not None or "choice" not in memory:  # one choice for each reward
            weight = memory.get("propensity", np.ones(len(levels)))
            memory["choice"] = int(round.random.choice(len(levels), p=weight / weight.sum()))
        offers: Offers = self.options.offers(round, levels[memory["choice"]])
        return offers

    def _reinforce(self, memory: dict[str, Any], profit: float) -> None:
        options, choice = self.options, memory["choice"]
        memory["least_profit"] = min(memory.get("least_profit", profit), profit)
        reward = profit - memory["least_profit"]
        if "propensity" not in memory:
            if reward <= 0:
                return
            memory["propensity"] = np.full(options.steps + 1, reward)  # the first reward sets the scale
        neighbours = np.abs(np.arange(options.steps + 1) - choice) == 1
        shares = options.experimentation * neighbours / neighbours.sum()
        shares[choice] = 1 - options.experimentation
        faded = (1 - options.forgetting) * memory["propensity"]
        memory["propensity"] = np.maximum(faded + reward * shares, np.finfo(float).tiny)
