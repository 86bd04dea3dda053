"""How many replicates it takes for a cluster in just one of many groups to be a discovery."""

import math

SLACK = 1 + 1e-12
"""A factor by which a q-value that equals the rate is a discovery, despite rounding."""

_ROUND = (999, 1_999, 2_999, 4_999, 9_999, 19_999, 49_999, 99_999)


def fewest_replicates(groups: int, fdr: float) -> int:
    """The replicates whose smallest p-value is fdr / groups."""
    return math.ceil(groups / fdr / SLACK) - 1


def usual_replicates(groups: int, fdr: float) -> int:
    """A round number of replicates that is enough, and at least that of a single scan."""
    fewest = fewest_replicates(groups, fdr)
    return next((count for count in _ROUND if count >= fewest), fewest)
