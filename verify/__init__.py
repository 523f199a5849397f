"""What earns a verdict: the exact checker, the simulator and the search for counterexamples."""
