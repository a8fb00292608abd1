# The order between leaves: none may exceed a leaf at higher tau whose x-box overlaps its own.

from libc.stdint cimport uint64_t

cdef struct Turn:
    Rule rule
    bint left


cdef int add_turns(const Tree* tree, int i, Turn* turns, int count) noexcept nogil:
    """Append the x rules on the way to node i."""
    cdef int parent
    while i > 0:
        parent = tree.node[i].parent
        if tree.node[parent].rule.column >= 0:
            turns[count] = Turn(tree.node[parent].rule, is_left(tree, i))
            count += 1
        i = parent
    return count


cdef bint column_is_open(const Turn* turns, int count, int column) noexcept nogil:
    """Say whether some code, or a missing value, takes all the turns on this column.

    Codes that the training data lack count too, so the order holds at any x.
    """
    cdef int low = 0, high = MISSING - 1, i
    cdef bint missing = True, moved = True
    for i in range(count):
        if turns[i].rule.column == column:
            missing &= turns[i].left == turns[i].rule.missing_left
            if turns[i].left:
                low, high = max(low, turns[i].rule.low), min(high, turns[i].rule.high)
    while moved and not missing:  # step past the ranges that right turns exclude
        moved = False
        for i in range(count):
            if (turns[i].rule.column == column and not turns[i].left
                    and turns[i].rule.low <= low <= turns[i].rule.high):
                low, moved = turns[i].rule.high + 1, True
    return missing or low <= high


cdef bint boxes_overlap(const Tree* tree, int a, int b) noexcept nogil:
    cdef Turn turns[2 * MAX_LEAVES]
    cdef int count = add_turns(tree, b, turns, add_turns(tree, a, turns, 0)), i
    for i in range(count):
        if not column_is_open(turns, count, turns[i].rule.column):
            return False
    return True


cdef inline bint holds_bins(const Node* node) noexcept nogil:
    return node.rule.column == LEAF and node.first_bin < node.last_bin


cdef void find_order(const Tree* tree, uint64_t* higher) noexcept nogil:
    """Set bit b of higher[a] where leaf a may not exceed leaf b."""
    cdef int a, b, top, right
    for a in range(tree.size):
        higher[a] = 0
    for top in range(tree.size):
        if tree.node[top].rule.column != TAU:  # leaves parted by an x rule share no x
            continue
        right = tree.node[top + 1].end
        for a in range(top + 1, right):
            if holds_bins(&tree.node[a]):
                for b in range(right, tree.node[top].end):
                    if holds_bins(&tree.node[b]) and boxes_overlap(tree, a, b):
                        higher[a] |= <uint64_t> 1 << b


cdef bint is_monotone(const Tree* tree) noexcept nogil:
    cdef uint64_t higher[MAX_NODES]
    cdef int a, b
    find_order(tree, higher)
    for a in range(tree.size):
        for b in range(a + 1, tree.size):
            if higher[a] >> b & 1 and tree.node[a].value > tree.node[b].value:
                return False
    return True
