"""One module for each command, named after it, with a function `command`.

Heavy imports stay inside that function, so that `--help` is quick.
"""
