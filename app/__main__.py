"""`python -m lyapkit` is the same as `lyapkit`."""

from lyapkit.cli import main

if __name__ == "__main__":
    main()
