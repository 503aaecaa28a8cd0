"""Tools that the methods share, and the simulation that the gate uses."""
