"""Methods propose a schedule and its controls. Only the gate makes a solution of them."""
