"""Loops over states and links, compiled by Cython at installation. Get them from `compiled`."""
