# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, cpow=True
# cython: initializedcheck=False
"""The sampler and the prediction loops: arrays in, arrays out.

The parts are included rather than cimported, so that the compiler can inline across them.
"""

include "kernels.pxi"
include "buffers.pxi"
include "random.pxi"
include "tree.pxi"
include "prior.pxi"
include "moves.pxi"
include "monotone.pxi"
include "program.pxi"
include "predict.pxi"
include "curves.pxi"
include "tails.pxi"
include "covariance.pxi"
include "table.pxi"
include "groups.pxi"
include "leaves.pxi"
include "chain.pxi"
