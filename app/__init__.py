"""Stability and L2-gain analysis of feedback loops, with proofs that are checked exactly."""
