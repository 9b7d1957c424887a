"""Adaptive experiments for power control in cell-free massive MIMO."""
