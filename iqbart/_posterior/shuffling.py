"""What the average draw says when one predictor is shuffled among the rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import ByteArray, bin_rows
from iqbart._posterior.curves import Curves
from iqbart._posterior.forest import Forest
from iqbart._posterior.posterior import Posterior
from iqbart._posterior.tree_shapes import tree_of_node


def _average(forest: Forest, nodes: NDArray[Any], ntree: int, codes: ByteArray) -> FloatArray:
    """Return what some of a forest's trees add to its average draw, as rows by bins on the working scale."""
    as_one_draw = Forest(nodes, np.zeros(1), forest.tau, ntree, forest.ncolumn)
    return as_one_draw.knots(codes, sort=False)[0].T.astype(np.float64) / len(forest)


class AverageDraw:
    """The average draw is a sum over trees, so shuffling a predictor needs only the trees that use it.

    A smooth centre is evaluated again for each predictor. Quantiles are rows by tau.
    """

    def __init__(self, posterior: Posterior, x: FloatArray, tau: FloatArray) -> None:
        self.posterior, self.x, self.tau = posterior, x, tau
        forest, self.codes = posterior.draws.forest, bin_rows(posterior.columns, x)
        trees = _average(forest, forest.nodes, len(forest) * forest.ntree, self.codes)
        self.whole = forest.gamma.mean() * forest.shape + trees
        self.quantiles = self._quantiles(self.whole, x)

    def _quantiles(self, trees: FloatArray, x: FloatArray) -> FloatArray:
        posterior, values = self.posterior, np.sort(trees, axis=1)
        if posterior.options.fixed_tau is None:
            values = Curves(values, scipy.special.logit(posterior.draws.forest.tau)).quantile(self.tau)
        if posterior.centre:
            location, scale = posterior.centre.expected(x)
            values = location[:, None] + scale[:, None] * values
        return posterior.response_for("mean").from_working(values)

    def shuffled(self, order: Positions) -> Iterator[tuple[int, FloatArray]]:
        """Yield each predictor that the fit uses, and the quantiles once its values are put in this order."""
        forest, codes = self.posterior.draws.forest, self.codes
        owner = np.array([column.predictor for column in self.posterior.columns], np.intp)
        column = forest.nodes["column"]
        tree = tree_of_node(column)
        rule_tree, rule_owner = tree[column >= 0], owner[column[column >= 0]]
        centre = self.posterior.centre
        groupings = np.array([term.column for term in centre.location.groups] if centre else [], np.intp)
        for j in np.union1d(owner, groupings):  # The trees have no column for a grouping.
            uses = np.zeros(len(forest) * forest.ntree, bool)
            uses[rule_tree[rule_owner == j]] = True
            nodes, used, shuffled = forest.nodes[uses[tree]], int(uses.sum()), codes.copy()
            shuffled[owner == j] = codes[owner == j][:, order]
            x = self.x.copy()
            x[:, j] = x[order, j]
            step = _average(forest, nodes, used, shuffled) - _average(forest, nodes, used, codes)
            yield int(j), self._quantiles(self.whole + step, x)
