"""Models of a simulator: a Gaussian process, and the emulator on top of it."""
