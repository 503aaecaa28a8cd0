"""When two times, or two amounts, count as the same.

Tolerances on time are shares of the problem's ``time_scale``, so that units do not matter.
"""

import math

#: Rules hold to this. It is well above the rounding error of adding up a thousand dwell times.
TIME_TOLERANCE = 1e-11
#: No mode is shorter, or it could not part its neighbours once rules hold only to the above.
SHORTEST_MODE = 1e-7
#: Times this close were meant to be equal, and differ by the arithmetic that made them.
SAME_TIME = 1e-9
#: Times that were typed in, or saved by a spreadsheet, have three or four digits.
TYPED_TIME = 1e-3
#: The relative error that some thousand floating-point operations may leave.
ROUNDING_ERROR = 1e-12
#: A quantity's size is at most so many times as far as it moves. The rest is an offset.
TRAVELS = 10
# A time far from 0 is known only to a few units in its last place.
_LAST_PLACES = 4


def resolution(tolerance: float, time: float) -> float:
    """The tolerance, unless floats near that time are too coarse for it."""
    return max(tolerance, _LAST_PLACES * math.ulp(time))


def clock_noise(start_time: float) -> float:
    """How far a time may be off once it is counted from that start. It is within `resolution`."""
    return _LAST_PLACES / 2 * math.ulp(start_time)
