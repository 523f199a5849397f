"""The simulator. It shares no code with the proofs that it tests."""
