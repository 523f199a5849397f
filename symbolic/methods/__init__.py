"""Proof methods. Each states a theorem once, as a claim that solver, checker and report all read."""
