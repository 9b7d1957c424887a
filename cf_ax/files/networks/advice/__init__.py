"""What a file holds that was left unused, and what looks implausible. It changes no reading."""
