"""How the training rows' predictors enter the centre: as inputs of its smooth part, or as group terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqbart._centre.columns import choose_inputs
from iqbart._centre.dependence import Dependence
from iqbart._centre.group_design import Term, effect_table
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.group_terms import Effect, GroupTerm
from iqbart._data.sample import Data
from iqbart._posterior.inputs import LEVEL, LINEAR, LOG, Inputs

FEW_LEVELS, MANY_LEVELS = 10, 100
TOGETHER = 32  # rows of a group, which stay side by side in the random order


def pooled_terms(x: FloatArray, is_factor: Sequence[bool], declared: Sequence[GroupTerm]) -> list[GroupTerm]:
    """Return the formula's group terms, and an intercept for each plain factor of many categories.

    Its algebra is sparse. And where a factor has more categories than each has rows, a kernel would give each
    a surface of its own, which no correction of an effect could undo.
    """
    grouped, most = {term.column for term in declared}, np.clip(np.sqrt(len(x)), FEW_LEVELS, MANY_LEVELS)
    many = [j for j, factor in enumerate(is_factor) if factor and np.nanmax(x[:, j], initial=0) >= most]
    return [*declared, *(GroupTerm(j, (Effect(-1),), "") for j in many if j not in grouped)]


def random_order(data: Data, terms: Sequence[GroupTerm], rng: np.random.Generator) -> Positions:
    """Shuffle the rows but keep groups or units together, so that the first rows show how those differ."""
    order = rng.permutation(len(data.y))
    labels = [data.x[:, term.column] for term in terms] + ([] if data.unit is None else [data.unit])
    if not labels:
        return order
    groups = (np.unique(np.nan_to_num(each[order], nan=-1), return_inverse=True)[1] for each in labels)
    group = max(groups, key=np.max)
    sizes, rank = np.bincount(group), np.argsort(np.argsort(group, kind="stable"))
    rank -= (np.cumsum(sizes) - sizes)[group]
    return order[np.lexsort((rng.random(len(sizes))[group], rank // TOGETHER))]


@dataclass(frozen=True)
class Predictors:
    x: FloatArray
    inputs: Inputs
    z: FloatArray  # rows by inputs
    owner: Positions  # numbers the sets of inputs that share their settings, as a factor's all do
    terms: tuple[Term, ...]
    numbers: Sequence[int]  # the numeric columns of x
    unshrunk: FloatArray  # 1 for each input whose slope the group effects could take, else 0
    has_group_terms: bool  # in the formula, as opposed to plain factors of many categories
    dependence: Dependence | None = None

    @classmethod
    def of(
        cls, data: Data, groups: Sequence[GroupTerm], givens: Sequence[int] = (), bare: bool = False
    ) -> Predictors:
        """`givens` are columns that it must not read. A `bare` centre has only the group terms."""
        x, is_factor = data.x, data.is_factor
        skipped = range(x.shape[1]) if bare else {*givens, *(term.column for term in groups)}
        inputs = choose_inputs(x, is_factor, skipped)
        z, kind = inputs.of(x), np.where(np.array([*is_factor, False])[inputs.predictor], LEVEL, inputs.kind)
        owner = np.unique(inputs.predictor + kind / 10, return_inverse=True)[1]
        terms, unshrunk = [], np.zeros(len(inputs), bool)
        for term in groups:
            effects = [(e.column, -1 if e.code is None else e.code, 0) for e in term.effects]
            terms.append(Term.of(term.column, effect_table(x, effects), x))
            if term.name:
                unshrunk |= _is_constant_within(z, terms[-1].group) | np.isin(
                    inputs.predictor, terms[-1].table[0]
                )
        numbers = inputs.predictor[inputs.kind == LINEAR].tolist()
        declared = any(term.name for term in groups)
        free = 1.0 * (unshrunk & (kind != LOG))
        return cls(x, inputs, z, owner, tuple(terms), numbers, free, declared, Dependence.of(data))


def _is_constant_within(z: FloatArray, group: Positions) -> NDArray[np.bool_]:
    _, first, which = np.unique(group, return_index=True, return_inverse=True)
    return np.asarray((z == z[first[which]]).all(axis=0))
