"""The radio model: from a network and an allocation to spectral efficiencies and metrics."""
