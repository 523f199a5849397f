"""Searches for what refutes a claim or attains a bound."""
