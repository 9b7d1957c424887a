"""From a network and knobs to an allocation: the field's rules, and ours."""
