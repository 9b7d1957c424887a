"""Where networks come from: placement, path loss, shadowing, pilots and clusters."""
