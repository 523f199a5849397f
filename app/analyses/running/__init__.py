"""Running analyses in other processes: under a time limit, or many at once."""
