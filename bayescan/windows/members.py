"""Sets of sites as a sparse matrix."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayescan.runtime.arrays import Ints


def indicator_rows(members: Sequence[Ints], sites: int) -> sparse.csr_array:
    """A row for each set, with 1 for the sites inside it."""
    columns, starts = np.concatenate(members), np.r_[0, np.cumsum(list(map(len, members)))]
    matrix = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(members), sites))
    matrix.sum_duplicates()  # SciPy would sort it in place later, while other threads read it.
    return matrix
