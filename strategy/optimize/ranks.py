"""The faults that a plan can have, and the penalty weights that rank them."""

from typing import NamedTuple


class Faults(NamedTuple):
    """An amount of each kind of constraint violation, or a price for each in seconds. The gravest come first."""

    floor: float = 0.0  # SoC below the lowest that is legal
    limits: float = 0.0  # the fractions by which the car's limits are exceeded, summed over segments
    closing: float = 0.0  # seconds late at stops
    to_go: float = 0.0  # seconds of racing still to do when the days run out
    recovery: float = 0.0  # SoC under the floor in a plan's dip, or under a reserve, times the km driven so
    aims: float = 0.0  # SoC off the team's targets

    def cost(self, prices: "Faults") -> float:
        return sum(amount * price for amount, price in zip(self, prices, strict=True))


# The weights of the exact penalty. Each is far above what its fault could save in time or in the faults after it.
# For example, a car that stands in a weak sun needs 5 minutes to gain a thousandth of a pack. At a closing stop that
# is 900,000 s of penalty, but taking the charge from under the floor costs 2,000,000 s.
WEIGHTS = Faults(floor=2e9, limits=5e7, closing=3000.0, to_go=200.0, recovery=2e4, aims=2e5)

# In a dip, a thousandth of a pack costs thousands of seconds. So the rules must weigh more, to stay above it.
DIP_WEIGHTS = WEIGHTS._replace(floor=3e10, limits=1.5e9, closing=3e4, to_go=2e4)

# The low points of a dip are its nights and its arrivals. Each counts as much as driving this far at that depth, so
# that the plan keeps a dip shallow as well as short.
LOW_POINT_KM = 200.0
SAME_DIP = 0.001 * LOW_POINT_KM  # Dips that differ by less than 0.1% of the pack at one such point count as equal.

# Tie-breaks, in seconds. Of equally quick plans, the one chosen runs over least, waits least and ends fullest.
OVERRUN_COST = 0.01  # for each second
WAITING_COST = 0.001  # for each second
SPARE_CHARGE_WORTH = 10.0  # for a whole pack
