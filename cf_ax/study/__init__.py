"""Runs: their trials, their folder, their Ax experiment, and the loop that advances them."""
