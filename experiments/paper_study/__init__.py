"""The experiments of the paper, at full size: `make study`."""
