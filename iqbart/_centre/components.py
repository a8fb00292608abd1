"""The posterior of the variance components, from the marginal likelihood of all rows, as in a mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from iqbart._centre.elliptical import exact_draws
from iqbart._centre.group_design import GroupDesign, Term, effect_table
from iqbart._centre.laplace import Laplace
from iqbart._centre.regression import Absorbed, Solution, Sums
from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._posterior.group_effects import MAX_DEGREE

FIRST_SD = 0.3  # where the search starts
CHAIN, EXACT_EFFECTS = 400, 300  # The exact posterior is sampled for up to this many group effects.
SETTING_COST = 2.0  # the log evidence that a curve must gain for each setting that it adds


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

    @classmethod
    def first_point(cls, design: GroupDesign) -> FloatArray:
        return np.r_[design.settings([FIRST_SD * np.eye(term.width) for term in design.terms]), 0]

    @property
    def _free(self) -> float:
        return len(self.target) - self.spent

    @cached_property
    def _sums(self) -> Sums:
        return Sums.of(self.x, self.design.matrix, self.target, self.precision)

    def _solve(self, point: FloatArray) -> tuple[Solution, Absorbed, float]:
        """Solve in units of the noise sd, which leave the sums as they are, and return the loss as well."""
        raise_if_cancelled()
        noise = np.exp(point[-1])
        groups = Absorbed.of(self._sums, self.design.factor(point) / noise, self.design.first)
        solution = Solution.of(self._sums, self.sd / noise, groups)
        diagonals = np.r_[groups.root.diagonal(), solution.root.diagonal() * noise / self.sd]
        loss = self._free * point[-1] - np.log(diagonals).sum() + solution.misfit / (2 * noise**2)
        return solution, groups, loss + self._prior_loss(point)

    def _prior_loss(self, point: FloatArray) -> float:
        """Each entry of a root is standard Cauchy, with a Jacobian for the logarithms on the diagonal."""
        roots = self.design.roots(point)
        return (
            sum(np.log1p(root**2).sum() - np.log(root.diagonal()).sum() for root in roots)
            + point[-1] ** 2 / 2
        )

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
        return loss + (factor[-1, -1] ** 2 - 1) / 2 + self._prior_loss(point)

    def gradient(self, point: FloatArray) -> tuple[float, FloatArray]:
        """Return the loss, and its gradient from the effects' second moments (Fisher's identity)."""
        (solution, groups, loss), noise = self._solve(point), np.exp(point[-1])
        whitened = np.column_stack(
            [groups.slopes @ solution.root, groups.target - groups.slopes @ solution.mean]
        )
        whitened[:, -1] /= noise
        dense, gradients = groups.root @ whitened, []
        excess = np.sum((np.square(solution.root * noise).sum(axis=1) + solution.mean**2) / self.sd**2 - 1)
        for term, own, root in zip(
            self.design.terms, self.design.columns, self.design.roots(point), strict=True
        ):
            rows = [slice(own.start + k, own.stop, term.width) for k in range(term.width)]
            parts = [(groups.root[each], dense[each]) for each in rows]
            moments = np.array([[a.multiply(b).sum() + np.vdot(c, d) for b, d in parts] for a, c in parts])
            moments -= term.count * np.eye(term.width)
            slope = 2 * root / (1 + root**2) - np.linalg.solve(root.T, moments)
            np.fill_diagonal(slope, slope.diagonal() * root.diagonal() - 1)
            gradients.append(slope[np.tril_indices(term.width)])
            excess += np.trace(moments)
        in_noise = self._free - solution.misfit / noise**2 + excess + point[-1]
        return loss, np.r_[np.concatenate(gradients), in_noise]

    def maximised(self) -> Components:
        size = np.sqrt(self.design.terms[0].count)  # The curvature grows with the groups.

        def scaled(point: FloatArray) -> tuple[float, FloatArray]:
            loss, gradient = self.gradient(point / size)
            return loss, gradient / size

        limits, options = (
            [(-10 * size, 5 * size)] * len(self.point),
            {"ftol": 1e-2 / len(self.target), "maxfun": 60},
        )
        found = scipy.optimize.minimize(scaled, self.point * size, jac=True, bounds=limits, options=options)
        return replace(self, point=found.x / size)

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

    def _with_term(self, number: int, term: Term, root: FloatArray) -> Components:
        terms, roots = list(self.design.terms), list(self.design.roots(self.point))
        terms[number], roots[number] = term, root
        design = GroupDesign(tuple(terms))
        return replace(self, design=design, point=np.r_[design.settings(roots), self.point[-1]]).maximised()

    @cached_property
    def _penalised_loss(self) -> float:
        return self._solve(self.point)[2] + SETTING_COST * len(self.point)

    def with_curves(self, x: FloatArray, numbers: Sequence[int]) -> Components:
        """Give each term with an intercept a curve in one of the `numbers`, if the evidence supports it.

        Earlier degrees are tried again, because noise that grows along x passes for curves until s is fitted.
        """
        best = self
        for number in (k for k, term in enumerate(self.design.terms) if (term.table[0] < 0).any()):
            while (other := best._straightened(number, x)) and other._penalised_loss < best._penalised_loss:
                best = other
            while (
                other := best._curved(number, x, numbers)
            ) and other._penalised_loss < best._penalised_loss:
                best = other
        return best

    def draws(self, rng: np.random.Generator) -> FloatArray:
        """Return draws by settings, in the order of the largest grouping's variance."""
        step, middle = 1e-4, self.gradient(self.point)[1]
        hessian = (
            np.array([self.gradient(self.point + step * e)[1] - middle for e in np.eye(len(middle))]) / step
        )
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        around = Laplace(self.point, vectors, np.maximum(values, 0.5) - 1)
        is_small = self.design.columns[-1].stop <= EXACT_EFFECTS
        points = exact_draws(around, CHAIN, rng, self.dense_loss) if is_small else around.draws(CHAIN, rng)
        return points[np.argsort([np.square(next(self.design.roots(point))).sum() for point in points])]
