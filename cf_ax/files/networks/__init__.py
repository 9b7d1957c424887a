"""Networks from files: a dialect proposes a plan, `load` follows it, and `advice` looks on."""
