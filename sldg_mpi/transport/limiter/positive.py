"""The positivity limiter: repair the means, then scale each polynomial towards its mean.

The scaling is that of Zhang and Shu (J. Comput. Phys. 229, 2010).
"""

import numpy as np

from sldg_mpi.dg.arrays import Array
from sldg_mpi.dg.basis import Basis
from sldg_mpi.parallel.partition import Partition
from sldg_mpi.transport.limiter.bounds import lower_bounds
from sldg_mpi.transport.limiter.means import repair_means


def limit(partition: Partition, basis: Basis, field: Array) -> float:
    """Limits field[y, x, mode] in place. Returns the sum of means that it added. Collective."""
    field[..., 0], filled = repair_means(partition, field[..., 0])
    modes = field.reshape(-1, basis.size)
    modes[modes[:, 0] == 0] = 0
    doubtful = np.flatnonzero(abs(modes[:, 1:]) @ basis.peaks[1:] > modes[:, 0])
    mean, undershoot = modes[doubtful, 0], -lower_bounds(basis, modes[doubtful])
    modes[doubtful, 1:] *= (mean / (mean + undershoot))[:, None]
    return filled
