"""How results reach the user: terminal text, JSON, LaTeX, plots and files."""
