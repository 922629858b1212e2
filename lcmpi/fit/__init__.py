"""Finds the couplings that meet a model's conditions, whatever solves for the state."""

from lcmpi.fit.solver import Solver, Step
from lcmpi.fit.strategy import Estimate, Fit, OutOfReach

__all__ = ["Estimate", "Fit", "OutOfReach", "Solver", "Step"]
