"""The tuned path: single shooting, its derivatives, and a dense Newton method."""
