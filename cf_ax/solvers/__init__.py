"""Yardsticks: the field's heuristics, certified max-min, and a multi-start gradient solver."""
