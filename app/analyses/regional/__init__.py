"""Regions of attraction, and gains for inputs of bounded energy."""
