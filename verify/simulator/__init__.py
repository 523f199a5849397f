"""The simulator. It reads the closed loop, and nothing of the proof methods that it tests."""
