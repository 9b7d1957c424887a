"""All the guessing. Each dialect knows one way to save a network, and proposes a plan for it."""
