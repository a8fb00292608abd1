"""The posterior of the variance components, from the marginal likelihood of all rows, as in a mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import scipy

from iqbart._centre.elliptical import exact_draws
from iqbart._centre.group_design import GroupDesign, Term, effect_table, triangle
from iqbart._centre.laplace import Laplace
from iqbart._centre.regression import Absorbed, Solution, Sums
from iqbart._centre.sparse import Split
from iqbart._common.arrays import FloatArray
from iqbart._posterior.group_effects import MAX_DEGREE

FIRST_SD = 0.3  # where the search starts
CHAIN, EXACT_EFFECTS = 400, 300  # The exact posterior is sampled for up to this many group effects.
SETTING_COST = 2.0  # the log evidence that a curve must gain for each setting that it adds
CURVED_BLOCK = 500  # effects in a dense block, beyond which it gains no curves, as time grows with its cube
PRIOR_DF, PRIOR_SCALE = 7.0, 1.5  # of the t distribution of each entry of a root
MAX_STEPS, FLAT = 40, 0.01  # The search ends this squared number of standard errors from the mode.
LONGEST, LOG_LIMITS = 0.45, (-10, 5)  # the greatest step in a log sd, and the range of those
FLATTEST = 0.5  # the least curvature in any direction


@dataclass(frozen=True)
class Components:
    """A regression with group effects. Its settings are those of `GroupDesign.roots` and log(noise sd)."""

    design: GroupDesign
    x: FloatArray  # the fixed part's features
    sd: FloatArray  # their prior
    target: FloatArray
    precision: FloatArray
    point: FloatArray
    spent: float = 0.0  # degrees of freedom that the target has lost, if it is made from residuals
    loss: float = np.inf  # minus the log posterior at the point, once that is the mode

    @classmethod
    def first_point(cls, design: GroupDesign) -> FloatArray:
        return np.r_[design.settings([FIRST_SD * np.eye(term.width) for term in design.terms]), 0]

    @property
    def _free(self) -> float:
        return len(self.target) - self.spent

    @cached_property
    def _sums(self) -> Sums:
        return Sums.of(self.x, self.design.matrix, self.target, self.precision)

    @cached_property
    def _split(self) -> Split:
        return self.design.layout.split(self._sums.zz)

    def _solve(self, point: FloatArray) -> tuple[Solution, float]:
        """Solve in units of the noise sd, which leave the sums as they are, and return the loss as well."""
        noise = np.exp(point[-1])
        groups = Absorbed.of(self._sums, self.design.factor(point) / noise, self._split)
        solution = Solution.of(self._sums, self.sd / noise, groups)
        volume = groups.root.log_determinant + np.log(solution.root.diagonal() * noise / self.sd).sum()
        loss = self._free * point[-1] - volume + solution.misfit / (2 * noise**2)
        return solution, loss + self._prior(point)[0]

    def _prior(self, point: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """Return minus the log prior, its gradient, and its curvature in each setting where that is positive.

        Each entry of a root has a t distribution, and the noise's logarithm is standard normal.
        """
        is_logged, base = self.design.is_logged, PRIOR_DF * PRIOR_SCALE**2
        entries = np.where(is_logged, np.exp(point[:-1] * is_logged), point[:-1])
        spread = base + entries**2
        loss = (PRIOR_DF + 1) / 2 * np.log(spread / base).sum() - point[:-1] @ is_logged + point[-1] ** 2 / 2
        slope = (PRIOR_DF + 1) * entries / spread
        gradient = np.where(is_logged, slope * entries - 1, slope)
        curvature = (PRIOR_DF + 1) * np.where(is_logged, 2 * base * entries**2 / spread, 1) / spread
        return float(loss), np.r_[gradient, point[-1]], np.r_[curvature, 1]

    @cached_property
    def _dense(self) -> FloatArray:
        """The weighted cross-products of the group design, the features and the target."""
        sums = self._sums
        assert sums.zz is not None and sums.zx is not None and sums.zy is not None
        right = np.column_stack([sums.zx, sums.zy])
        corner = np.block([[sums.xx, sums.xy[:, None]], [sums.xy, sums.yy]])
        return np.block([[sums.zz.toarray(), right], [right.T, corner]])

    def dense_loss(self, point: FloatArray) -> float:
        """Return minus the log posterior as `_solve` does, but much sooner where the effects are few."""
        matrix, noise = self._dense.copy(), np.exp(point[-1])
        sd = np.r_[np.ones(self.design.columns[-1].stop), self.sd, 1] / noise
        for _ in range(2):
            for own, root in zip(self.design.columns, self.design.roots(point), strict=True):
                matrix[own] = (root.T @ matrix[own].reshape(-1, len(root), len(matrix))).reshape(
                    -1, len(matrix)
                )
            matrix = (matrix * sd[:, None]).T.copy()
        factor, failed = scipy.linalg.lapack.dpotrf(matrix + np.eye(len(matrix)), overwrite_a=True)
        loss = self._free * point[-1] + np.log(factor.diagonal()[:-1]).sum() if not failed else np.inf
        return loss + (factor[-1, -1] ** 2 - 1) / 2 + self._prior(point)[0]

    def _information(self, point: FloatArray, solution: Solution) -> FloatArray:
        """Return Gilmour's average information: the Gram matrix of the vectors D K⁻¹y, in the metric K⁻¹ / 2.

        K is the rows' covariance, and D is its derivative in a setting. For the noise, that vector is twice
        the residuals. For any other setting, it is the group design times a change of the effects.
        """
        sums, groups, variance = self._sums, solution.groups, np.exp(2 * point[-1])
        assert groups and sums.zz is not None and sums.zx is not None and sums.zy is not None
        pull = sums.zy - sums.zx @ solution.mean - sums.zz @ solution.effects
        changes, at = np.zeros((len(pull), len(point) - 1)), 0
        for own, root in zip(self.design.columns, self.design.roots(point), strict=True):
            i, j = triangle(len(root))
            half = np.eye(len(root))[:, None, i] * root[:, j] * np.where(i == j, root[i, j], 1) / variance
            slopes = (half + half.swapaxes(0, 1)).reshape(len(root), -1)  # of the covariance, by setting
            changes[own, at : at + len(i)] = (pull[own].reshape(-1, len(root)) @ slopes).reshape(-1, len(i))
            at += len(i)
        left = sums.xy - sums.xx @ solution.mean - solution.effects @ sums.zx
        squares = solution.misfit - pull @ solution.effects - left @ solution.mean
        by_z = np.column_stack([sums.zz @ changes, 2 * pull])
        by_x = np.column_stack([sums.zx.T @ changes, 2 * left])
        gram = changes.T @ by_z
        gram = np.vstack([gram, np.r_[gram[:, -1], 4 * squares]])
        by_z = groups.root.transposed_times(groups.factor.T @ by_z)
        by_x = solution.root.T @ (by_x - groups.slopes.T @ by_z)
        return (gram - by_z.T @ by_z - by_x.T @ by_x) / (2 * variance)

    def _moments(self, solution: Solution, noise: float) -> list[FloatArray]:
        """Return for each term the sum of its standardised effects' second moments, less the prior's."""
        groups, terms = solution.groups, self.design.terms
        assert groups
        mean = (groups.target - groups.slopes @ solution.mean) / noise
        shared = groups.root.times(np.column_stack([groups.slopes @ solution.root, mean]))
        moments = [-term.count * np.eye(term.width) for term in terms]
        for tile in chain([shared], groups.root.tiles()):
            for term, own, total in zip(terms, self.design.columns, moments, strict=True):
                part = tile[own].reshape(term.count, term.width, -1).swapaxes(0, 1).reshape(term.width, -1)
                total += part @ part.T
        return moments

    def derivatives(self, point: FloatArray) -> tuple[float, FloatArray, Laplace]:
        """Return the loss, its gradient by Fisher's identity, and a normal with about its curvature."""
        (solution, loss), noise = self._solve(point), np.exp(point[-1])
        excess = np.sum((np.square(solution.root * noise).sum(axis=1) + solution.mean**2) / self.sd**2 - 1)
        gradients, bends = [], []
        for root, moments in zip(self.design.roots(point), self._moments(solution, noise), strict=True):
            (i, j), inverse = triangle(len(root)), np.linalg.inv(root)
            unit = np.where(i == j, root[i, j], 1)
            gradients.append(-(inverse.T @ moments)[i, j] * unit)
            # The covariance is itself curved in the settings, which matters where it is nearly singular.
            values, vectors = np.linalg.eigh(moments)
            falling = inverse.T @ vectors * np.sqrt(np.maximum(-values, 0))
            bend = (falling @ falling.T)[i][:, i] * (j == j[:, None]) * np.outer(unit, unit)
            bends.append(bend + np.diag(np.maximum(gradients[-1], 0) * (i == j)))
            excess += np.trace(moments)
        in_noise = self._free - solution.misfit / noise**2 + excess
        _, slope, curvature = self._prior(point)
        hessian = self._information(point, solution) + np.diag(curvature)
        values, vectors = np.linalg.eigh(hessian + scipy.linalg.block_diag(*bends, 2 * max(in_noise, 0)))
        around = Laplace(point, vectors, np.maximum(values, FLATTEST) - 1)
        return loss, np.r_[np.concatenate(gradients), in_noise] + slope, around

    def maximised(self, goal: float = np.inf) -> Components:
        """Find the mode by Newton's method with halved steps. Give up if a loss of `goal` is out of reach."""
        is_logged = np.r_[self.design.is_logged, True]
        point, (loss, gradient, around) = self.point, self.derivatives(self.point)
        step = around.power(-1, gradient)
        for _ in range(MAX_STEPS):
            if not step @ gradient > FLAT or loss - 2 * gradient @ around.power(-1, gradient) > goal:
                break
            # A step s in a log sd would multiply or divide the variance by 1 - 2|s|, were the model linear.
            step /= max(np.abs(step[is_logged]).max() / LONGEST, 1)
            tried = point - step
            logs = point[is_logged] + np.sign(step[is_logged]) * np.log1p(-2 * np.abs(step[is_logged])) / 2
            tried[is_logged] = np.clip(logs, *LOG_LIMITS)
            if (found := self.derivatives(tried))[0] < loss:
                point, (loss, gradient, around) = tried, found
                step = around.power(-1, gradient)
            else:
                step /= 2
        return replace(self, point=point, loss=loss)

    def _curved(self, number: int, x: FloatArray, numbers: Sequence[int]) -> Components | None:
        """Give a term's curve one more degree. A first curve takes the predictor whose slopes differ most."""
        term, solution = self.design.terms[number], self._solve(self.point)[0]
        pull = self.precision * (self.target - solution.fitted(self.x, self.design.matrix))
        columns, degrees = term.table[0].astype(int), term.table[2].astype(int)
        weight, best, most = np.maximum(np.bincount(term.group, self.precision), 1e-300), None, 0.0
        for column in columns[degrees > 0][:1] if degrees.any() else numbers:
            declared = any(t.column == term.column and column in t.table[0] for t in self.design.terms)
            degree = max(degrees.max(), declared) + 1
            wider = Term.of(term.column, np.hstack([term.table, effect_table(x, [(column, -1, degree)])]), x)
            new = wider.design[:, -1]
            new = new - (np.bincount(term.group, self.precision * new) / weight)[term.group]
            information = self.precision @ new**2
            if information > 1e-6 * weight.sum() and degree <= min(
                MAX_DEGREE, len(np.unique(x[:, column])) - 2
            ):
                score = np.square(np.bincount(term.group, pull * new)).sum() / information
                best, most = (wider, score) if score > most else (best, most)
        if best is None:
            return None
        root = list(self.design.roots(self.point))[number]
        return self._with_term(number, best, scipy.linalg.block_diag(root, root[0, 0] / 2))

    def _straightened(self, number: int, x: FloatArray) -> Components | None:
        """Take the highest degree from a term's curve, if it has one."""
        term, root = self.design.terms[number], list(self.design.roots(self.point))[number]
        if not term.table[2].any():
            return None
        return self._with_term(number, Term.of(term.column, term.table[:, :-1], x), root[:-1, :-1])

    def _with_term(self, number: int, term: Term, root: FloatArray) -> Components | None:
        """Return the fit with one term replaced, if it is better and enlarges no large dense block."""
        terms, roots = list(self.design.terms), list(self.design.roots(self.point))
        terms[number], roots[number] = term, root
        design = GroupDesign(tuple(terms))
        if design.layout.largest > max(self.design.layout.largest, CURVED_BLOCK):
            return None
        other = replace(self, design=design, point=np.r_[design.settings(roots), self.point[-1]])
        goal = self.loss + SETTING_COST * (len(self.point) - len(other.point))
        other = other.maximised(goal)
        return other if other.loss < goal else None

    def with_curves(self, x: FloatArray, numbers: Sequence[int]) -> Components:
        """Give each term with an intercept a curve in one of the `numbers`, if the evidence supports it.

        Earlier degrees are tried again, because noise that grows along x passes for curves until s is fitted.
        """
        best = self
        for number in (k for k, term in enumerate(self.design.terms) if (term.table[0] < 0).any()):
            while other := best._straightened(number, x):
                best = other
            while other := best._curved(number, x, numbers):
                best = other
        return best

    def draws(self, rng: np.random.Generator) -> FloatArray:
        """Return draws by settings, in the order of the largest grouping's variance."""
        around = self.derivatives(self.point)[2]
        is_small = self.design.columns[-1].stop <= EXACT_EFFECTS
        points = exact_draws(around, CHAIN, rng, self.dense_loss) if is_small else around.draws(CHAIN, rng)
        return points[np.argsort([np.square(next(self.design.roots(point))).sum() for point in points])]
