"""The accuracies that several parts of the numerics share. All are relative."""

#: The gate lets a constraint exceed 0 by this share of its size.
CONSTRAINT_TOLERANCE = 1e-6
#: The Newton method's constraints count as met below this, which leaves the gate room.
FEASIBLE = 1e-8
#: The integration error at which sequences are compared. Rivals seldom lie closer.
COARSE = 1e-4
#: The integration error at which the answer is optimised. It moves the optimum's cost by far less.
FINE = 1e-6
#: A final solve of (5) stops when it can gain less than this, a tenth of the gate's error.
FINAL_GAIN = 1e-8
#: A cost below this share of the problem's typical cost counts as 0.
NEGLIGIBLE_COST = 1e-9
