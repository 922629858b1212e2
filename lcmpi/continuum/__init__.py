"""The continuum limit, from DLCQ results alone. Nothing here may import `lcmpi.theory`."""
