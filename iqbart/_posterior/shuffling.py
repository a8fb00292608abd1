"""What the average draw says when one predictor is shuffled among the rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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

    A smooth centre is evaluated again each time. A profile is rows by the quantiles at `tau`. For categories,
    it is the probability of exceeding each.
    """

    def __init__(self, posterior: Posterior, x: FloatArray, tau: FloatArray) -> None:
        self.posterior, self.x, self.tau = posterior, x, tau
        forest, self.codes = posterior.draws.forest, bin_rows(posterior.columns, x)
        trees = _average(forest, forest.nodes, len(forest) * forest.ntree, self.codes)
        self.whole = forest.gamma.mean() * forest.shape + trees
        self.profile = self._profile(self.whole, x)

    def _profile(self, trees: FloatArray, x: FloatArray) -> FloatArray:
        posterior, response = self.posterior, self.posterior.response_for("mean")
        curves = Curves(posterior.latent.at_mean(trees, x), scipy.special.logit(posterior.latent.tau))
        if posterior.options.fixed_tau is not None:
            return response.to_y(curves.values)
        if posterior.family.is_categorical:
            return 1 - curves.cdf(response.to_curve(response.support.values[:-1]))
        return response.to_y(curves.quantile(self.tau))

    def shuffled(self, order: Positions, sets: Sequence[Sequence[int]]) -> Iterator[FloatArray]:
        """Yield, for each set of predictors, the profile once their values are put in this order."""
        forest, codes = self.posterior.draws.forest, self.codes
        owner = np.array([column.predictor for column in self.posterior.columns], np.intp)
        column = forest.nodes["column"]
        tree = tree_of_node(column)
        rule_tree, rule_owner = tree[column >= 0], owner[column[column >= 0]]
        for own in sets:
            uses, moved = np.zeros(len(forest) * forest.ntree, bool), np.isin(owner, own)
            uses[rule_tree[np.isin(rule_owner, own)]] = True
            nodes, used, shuffled = forest.nodes[uses[tree]], int(uses.sum()), codes.copy()
            shuffled[moved] = codes[moved][:, order]
            x = self.x.copy()
            x[:, own] = x[:, own][order]
            step = _average(forest, nodes, used, shuffled) - _average(forest, nodes, used, codes)
            yield self._profile(self.whole + step, x)
