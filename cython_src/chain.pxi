# One Markov chain. A sweep draws the latent precisions, gamma, each tree, and the scale of the leaves.

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

import numpy as np

cdef enum:
    MAX_BATCH = 16  # trees
    RESET_EVERY = 64  # sweeps between rebuilds of the cached fit
    POLL_EVERY = 1 << 27  # entries of the table visited
    SIGMA_DF = 3


@cython.final
cdef class Chain:
    """Parameters: see `iqbart._trees.chain`. It must be the only user of its generator while it runs."""

    cdef readonly Table table
    cdef Groups groups
    cdef TreePrior prior
    cdef object generator
    cdef bitgen_t* rng
    cdef Buffer tree_memory
    cdef Tree* trees
    cdef int ntree, batch_bits, tau_moves
    cdef int64_t sweeps
    cdef bint monotone
    cdef double gamma_sd, sigma_scale, max_sigma, relax
    cdef readonly double gamma, sigma
    cdef const double[:, ::1] by_span
    cdef const double[::1] normal_score
    cdef readonly int64_t[:, :, ::1] tally  # by (x, tau), move, and (tried, accepted)
    cdef double odds[NMOVE]
    cdef Proposal proposal[MAX_BATCH]
    cdef int first_bit[MAX_BATCH + 1]

    def __init__(self, Table table, model, state, tuning):
        cdef const StoredNode[::1] nodes = state.nodes
        cdef Py_ssize_t at = 0
        cdef int t
        self.table, self.groups = table, Groups(table)
        self.generator, self.rng = state.generator, bits_behind(state.generator)
        self.normal_score, self.ntree, self.monotone = model.normal_score, model.ntree, model.monotone
        self.gamma_sd, self.sigma_scale, self.by_span = model.gamma_sd, model.sigma_scale, model.by_span
        self.gamma, self.sigma, self.relax = state.gamma, state.sigma, tuning.relax
        self.batch_bits, self.tau_moves, self.odds = tuning.batch_bits, tuning.tau_moves, tuning.odds
        self.max_sigma = model.max_sigma
        self.tally = np.zeros((2, NMOVE, 2), np.int64)
        self.prior = TreePrior(len(model.normal_score), model.ncut, model.is_factor, model.has_missing,
                               model.base, model.power, model.tau_share)
        index_forest(nodes, 1, self.ntree, table.x.shape[0], self.prior.nbin)
        self.tree_memory = Buffer()
        self.trees = <Tree*> self.tree_memory.reserve(self.ntree * sizeof(Tree))
        for t in range(self.ntree):
            at += read_tree(&self.trees[t], &nodes[at], nodes.shape[0] - at, self.prior.nbin)
        self.set_shares(model.column_log_shares(state.log_share))

    def set_shares(self, log_share):
        """Set the log probability that a rule on x picks each column."""
        cdef int t
        self.prior.set_shares(log_share)
        for t in range(self.ntree):
            self.prior.score(&self.trees[t])

    def nodes(self):
        """Return the trees, one after another."""
        cdef Py_ssize_t at = 0
        cdef int t
        for t in range(self.ntree):
            at += self.trees[t].size
        out = np.empty(at, NODE)
        cdef StoredNode[::1] stored = out
        at = 0
        for t in range(self.ntree):
            at += write_tree(&self.trees[t], &stored[at])
        return out

    def sweep(self, poll):
        """Run one sweep. `poll` is called first and at short intervals; by raising, it ends the chain."""
        cdef int first = 0, size, i
        cdef int64_t work = 0
        cdef Evaluator forest = None
        poll()
        if self.sweeps % RESET_EVERY == 0:
            nodes = self.nodes()
            start, bound = index_forest(nodes, 1, self.ntree, self.prior.ncolumn, self.prior.nbin)
            forest = Evaluator(Program(nodes, start, bound, self.prior.nbin),
                               self.gamma * np.asarray(self.normal_score)[None])
        self.sweeps += 1
        with nogil:
            if forest is not None:
                self.table.reset_fit(forest)
            self.table.draw_latent()
            self.propose_for(0)
            while first < self.ntree:
                size = self.fill_batch(first)
                self.table.sum_cells()
                if first == 0 and self.gamma_sd:
                    self.draw_gamma()
                for i in range(size):
                    self.update_tree(first + i, i)
                first += size
                work += (self.table.nrow + 1000) * self.table.K
                if work > POLL_EVERY:
                    work = 0
                    with gil:
                        poll()
            if self.sigma_scale:
                self.draw_sigma()

    cdef inline Proposal* propose_for(self, int t) noexcept nogil:
        cdef Proposal* p = &self.proposal[t % MAX_BATCH]
        propose(self.prior, self.rng, &self.trees[t], False, self.odds, p)
        return p

    cdef int fill_batch(self, int first) noexcept nogil:
        """Take trees from `first` on while their tests fit the key, and return how many.

        A proposal depends on its own tree alone, so drawing it early leaves the sweep what it would be tree
        by tree. That of tree `first` is already drawn, and so will be that of the tree after the batch.
        """
        cdef int t = first, needed
        cdef Tree* tree
        cdef Proposal* p
        self.table.ntest = self.first_bit[0] = 0
        while t < self.ntree and t - first < MAX_BATCH - 1:
            tree, p = &self.trees[t], &self.proposal[t % MAX_BATCH]
            needed = count_x_rules(tree, 0)
            if p.log_ratio > -INFINITY:
                needed += count_x_rules(&p.tree, p.top)
            if t > first and self.table.ntest + needed > self.batch_bits:
                break
            self.add_tests(tree, 0, self.first_bit[t - first])
            if p.log_ratio > -INFINITY:
                share_bits(tree, &p.tree, p.top)
                self.add_tests(&p.tree, p.top, self.first_bit[t - first])
            t += 1
            self.first_bit[t - first] = self.table.ntest
            if t < self.ntree:
                self.propose_for(t)
        return t - first

    cdef void add_tests(self, Tree* tree, int top, int first_bit) noexcept nogil:
        """Give each x rule under `top` a bit of the key."""
        cdef int i, bit = self.table.ntest - first_bit
        cdef Node* node
        for i in range(top, tree.node[top].end):
            if tree.node[i].rule.column >= 0:
                tree.node[i].bit, bit = bit, bit + 1
        trace_paths(tree)
        for i in range(top, tree.node[top].end):
            node = &tree.node[i]
            if node.rule.column >= 0:
                self.table.test[first_bit + node.bit] = Test(
                    node.rule.column, node.rule.low, node.rule.high,
                    node.rule.missing_left and self.table.has_missing[node.rule.column],
                    node.path << first_bit, node.turns << first_bit)
        self.table.ntest = first_bit + bit

    cdef int take_sums(self, Tree* tree, int place) except -1 nogil:
        self.groups.form(self.first_bit[place], self.first_bit[place + 1] - self.first_bit[place])
        self.groups.take_sums(tree)
        self.groups.sum_leaves(tree, 0)
        return 0

    cdef int update_tree(self, int t, int place) except -1 nogil:
        cdef Tree* tree = &self.trees[t]
        cdef Proposal* p = &self.proposal[t % MAX_BATCH]
        cdef LeafPrior leaf_prior = LeafPrior(1 / self.sigma ** 2, &self.by_span[0, 0], self.prior.nbin + 1)
        cdef int _move
        self.take_sums(tree, place)
        self.judge(tree, p, leaf_prior)
        for _move in range(self.tau_moves):
            propose(self.prior, self.rng, tree, True, self.odds, p)
            if p.log_ratio > -INFINITY:
                trace_paths(&p.tree)
                self.judge(tree, p, leaf_prior)
        if self.monotone:
            draw_ordered_leaves(self.rng, tree, leaf_prior)
        else:
            draw_leaves(self.rng, tree, 0, leaf_prior, self.relax)
        self.groups.put_back(tree)
        return 0

    cdef void judge(self, Tree* tree, Proposal* p, LeafPrior leaf_prior) noexcept nogil:
        """Accept or reject a proposal together with new leaves for its subtree.

        The leaves come from their unconstrained conditionals, whose densities cancel to leave the marginal
        likelihoods. So a monotone prior needs no integral: it only rejects leaves that are out of order.
        """
        if p.log_ratio == -INFINITY:
            return
        self.tally[p.on_tau, p.move, 0] += 1
        self.groups.sum_leaves(&p.tree, p.top)
        if not accepts(self.rng, p.log_ratio + log_marginal(&p.tree, p.top, leaf_prior)
                       - log_marginal(tree, p.top, leaf_prior)):
            return
        draw_leaves(self.rng, &p.tree, p.top, leaf_prior, 0)
        if self.monotone and not is_monotone(&p.tree):
            return
        self.tally[p.on_tau, p.move, 1] += 1
        copy_tree(tree, &p.tree)
        if not p.on_tau:  # the proposal was copied before the tree's own leaves were summed
            self.groups.sum_leaves(tree, 0)

    cdef void draw_gamma(self) noexcept nogil:
        """Draw the coefficient of the normal scores, whose prior is half-normal."""
        cdef double* W = self.table.total
        cdef double* G = self.table.total + self.table.K
        cdef double* offset = self.table.offset
        cdef double precision = 1 / self.gamma_sd ** 2, pull = 0, z, sd, mean, step
        cdef int k, lane
        for k in range(self.prior.nbin):
            z, lane = self.normal_score[k], self.table.lane[k]
            precision += W[lane] * z * z
            pull += z * (G[lane] + W[lane] * z * self.gamma)
        sd, mean = 1 / sqrt(precision), pull / precision
        step = max(mean + sd * truncated_normal(self.rng, -mean / sd, INFINITY), 0.0) - self.gamma
        self.gamma += step
        for k in range(self.prior.nbin):
            z, lane = self.normal_score[k], self.table.lane[k]
            offset[lane] += step * z
            G[lane] -= W[lane] * step * z

    cdef void draw_sigma(self) noexcept nogil:
        """Draw sigma squared from its scaled inverse chi-square; the monotone order is blind to scale."""
        cdef LeafPrior unit = LeafPrior(1, &self.by_span[0, 0], self.prior.nbin + 1)
        cdef double squares = SIGMA_DF * self.sigma_scale ** 2, df = SIGMA_DF, proposed
        cdef Node* node
        cdef int t, i
        for t in range(self.ntree):
            for i in range(self.trees[t].size):
                node = &self.trees[t].node[i]
                if node.rule.column == LEAF:
                    squares += node.value ** 2 * precision_of(unit, node)
                    df += 1
        proposed = sqrt(squares / (2 * random_standard_gamma(self.rng, df / 2)))
        if proposed < self.max_sigma:  # a Metropolis step for the truncated prior
            self.sigma = proposed

    def leaf_sums(self):
        """Return W and G of every leaf as a sweep would find them, changing no tree."""
        cdef int first = 0, size, i, j
        cdef Tree* tree
        sums = []
        self.propose_for(0)
        while first < self.ntree:
            size = self.fill_batch(first)
            self.table.sum_cells()
            for i in range(size):
                tree = &self.trees[first + i]
                self.take_sums(tree, i)
                sums += [(tree.node[j].W, tree.node[j].G) for j in range(tree.size)
                         if tree.node[j].rule.column == LEAF]
            first += size
        return np.array(sums)


cdef inline int count_x_rules(const Tree* tree, int top) noexcept nogil:
    cdef int i, count = 0
    for i in range(top, tree.node[top].end):
        count += tree.node[i].rule.column >= 0
    return count


cdef inline void share_bits(const Tree* old, Tree* new, int top) noexcept nogil:
    """Copy the bits of the rules that lie outside the rewritten subtree."""
    cdef int i
    for i in range(top):
        new.node[i].bit = old.node[i].bit
    for i in range(new.node[top].end, new.size):
        new.node[i].bit = old.node[i - new.size + old.size].bit
