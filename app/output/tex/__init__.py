"""From a derivation to LaTeX and PDF."""
