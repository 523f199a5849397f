"""Reading a logged step test, and fitting a plant to it."""
