"""The public functions: each joins the layers for one job and returns a result."""
