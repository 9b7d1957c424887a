"""From a plan to a network, with no guessing."""
