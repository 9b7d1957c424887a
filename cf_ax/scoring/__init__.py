"""Scoring a scheme on cases, unless the ledger has it; pooling; paired intervals."""
