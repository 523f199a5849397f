"""Numerical search for certificates. Nothing here is trusted."""
