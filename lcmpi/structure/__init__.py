"""What the dressed fermion looks like inside, from the wave function of a stored result."""
