"""The validated description of a problem, and the built-in ones."""
