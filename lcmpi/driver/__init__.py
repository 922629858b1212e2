"""Runs whole jobs and scans: plans them, calls the solver, and stores what it finds."""
