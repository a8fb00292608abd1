# Proposals. Each rewrites a subtree, and gives the part of the Metropolis-Hastings ratio that needs no data.
#
# Grow and prune extend those of Chipman, George and McCulloch: a rule may be inserted above any node, with a
# new leaf on one side, and any leaf may be removed together with its parent. Each is the other's reverse.

from libc.math cimport INFINITY
from numpy.random cimport bitgen_t

cdef enum:
    GROW, PRUNE, CHANGE, NUDGE, NMOVE

cdef struct Proposal:
    int move
    bint on_tau
    int top  # the root of the rewritten subtree, in the old tree and the new
    double log_ratio  # prior ratio times proposal ratio; minus infinity if there is nothing to try
    Tree tree


cdef inline bint splits_on(const Node* node, bint on_tau) noexcept nogil:
    return node.rule.column == TAU if on_tau else node.rule.column >= 0


cdef int removable_leaves(const Tree* tree, bint on_tau, int* found) noexcept nogil:
    cdef int i, count = 0
    for i in range(1, tree.size):
        found[count] = i
        count += tree.node[i].rule.column == LEAF and splits_on(&tree.node[tree.node[i].parent], on_tau)
    return count


cdef double log_growth(TreePrior prior, const Tree* grown, int top, bint on_tau) noexcept nogil:
    """Return the log probability of growing the rule at `top`, less that of pruning it again."""
    cdef int found[MAX_NODES]
    cdef int places = 2 * (grown.size - 2)  # a node of the smaller tree, and a side for the new leaf
    return (prior.log_rule(grown, top) - prior.log_kind(on_tau) - prior.log_count[places]
            + prior.log_count[removable_leaves(grown, on_tau, found)])


cdef double grow(TreePrior prior, bitgen_t* rng, const Tree* old, Proposal* p) noexcept nogil:
    if old.size == MAX_NODES:
        return -INFINITY
    p.top = below(rng, old.size)
    open_gap(&p.tree, p.top if uniform(rng) < 0.5 else old.node[p.top].end)
    open_gap(&p.tree, p.top)
    p.tree.node[p.top].rule = prior.draw_rule(rng, old, p.top, p.on_tau)
    prior.score(&p.tree)
    return -log_growth(prior, &p.tree, p.top, p.on_tau)


cdef double prune(TreePrior prior, bitgen_t* rng, const Tree* old, Proposal* p) noexcept nogil:
    cdef int found[MAX_NODES]
    cdef int count = removable_leaves(old, p.on_tau, found), leaf
    if count == 0:
        return -INFINITY
    leaf = found[below(rng, count)]
    p.top = old.node[leaf].parent
    close_gap(&p.tree, leaf)
    close_gap(&p.tree, p.top)
    prior.score(&p.tree)
    return log_growth(prior, old, p.top, p.on_tau)


cdef double change(TreePrior prior, bitgen_t* rng, const Tree* old, Proposal* p) noexcept nogil:
    """Redraw a rule from the prior: any rule as any other, or in a move on tau, one cut of tau as another."""
    cdef bint on_tau = p.on_tau
    p.top = pick_rule(rng, old, p.on_tau, not p.on_tau)
    if p.top < 0:
        return -INFINITY
    p.tree.node[p.top].rule = prior.draw_rule(rng, old, p.top, on_tau or uniform(rng) < prior.tau_share)
    prior.score(&p.tree)
    return prior.log_rule(old, p.top) - prior.log_rule(&p.tree, p.top)


cdef double nudge(TreePrior prior, bitgen_t* rng, const Tree* old, Proposal* p) noexcept nogil:
    """Move a cut by a symmetric step, roughly log-uniform up to a quarter of the cuts."""
    cdef int column, ncut, cut
    p.top = pick_rule(rng, old, p.on_tau, False)
    if p.top < 0:
        return -INFINITY
    column = old.node[p.top].rule.column
    ncut = prior.nbin - 1 if p.on_tau else prior.ncut[column]
    cut = 1 + below(rng, 1 + (ncut >> (2 + below(rng, 4))))
    cut = old.node[p.top].rule.high + (cut if uniform(rng) < 0.5 else -cut)
    if not 0 <= cut < ncut:
        return -INFINITY
    p.tree.node[p.top].rule = prior.rule_at(rng, column, cut)
    prior.score(&p.tree)
    return 0


cdef int pick_rule(bitgen_t* rng, const Tree* tree, bint on_tau, bint of_any_kind) noexcept nogil:
    cdef int found[MAX_NODES]
    cdef int i, count = 0
    for i in range(tree.size):
        found[count] = i
        count += tree.node[i].rule.column != LEAF if of_any_kind else splits_on(&tree.node[i], on_tau)
    return found[below(rng, count)] if count else -1


cdef void propose(TreePrior prior, bitgen_t* rng, const Tree* old, bint on_tau, const double* odds,
                  Proposal* p) noexcept nogil:
    """Draw a move. Grow and prune have equal odds, which cancel.

    A move on tau leaves every x rule with the rows it had, so it can be judged from sums already made.
    """
    cdef double u = uniform(rng)
    p.on_tau, p.move, p.log_ratio = on_tau, GROW, -INFINITY
    if prior.nbin == 1 if on_tau else prior.ncolumn == 0:
        return
    copy_tree(&p.tree, old)
    while p.move < NUDGE and u >= odds[p.move]:
        u -= odds[p.move]
        p.move += 1
    if p.move == GROW:
        p.log_ratio = grow(prior, rng, old, p)
    elif p.move == PRUNE:
        p.log_ratio = prune(prior, rng, old, p)
    elif p.move == CHANGE:
        p.log_ratio = change(prior, rng, old, p)
    else:
        p.log_ratio = nudge(prior, rng, old, p)
    if p.log_ratio > -INFINITY:
        p.log_ratio += p.tree.log_prior - old.log_prior
