"""Exact mathematics: model text, closed loops, and the claims that proofs establish."""
