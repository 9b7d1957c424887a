"""Users' functions: finding, calling, packing and fingerprinting them."""
