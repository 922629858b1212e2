"""The theory with at most three bosons, solved by Gauss rules with no grid and no cutoff."""
