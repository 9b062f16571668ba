"""Machines and their controls: their equilibrium, and their motion after a disturbance."""
