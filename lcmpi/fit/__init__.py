"""Finds the couplings that meet a model's conditions, whatever solves for the state."""

from lcmpi.fit.solver import NoState, Solver, Step
from lcmpi.fit.strategy import Fit, Guess, OutOfReach

__all__ = ["Guess", "Fit", "NoState", "OutOfReach", "Solver", "Step"]
