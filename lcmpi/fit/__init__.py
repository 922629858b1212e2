"""Finds the couplings that meet a model's conditions, whatever solves for the state."""
