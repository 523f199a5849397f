"""Sampled multivariable PID control with limits."""
