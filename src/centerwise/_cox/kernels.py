"""Compiled loops over rows and slots.

A *slot* is one event time of one stratum. Slots are numbered by stratum, then time, and `bounds` gives
where each stratum's slots begin. A row is at risk from slot `first` to slot `last`, both included;
`last` is -1 for a row that is never at risk. Rows may come in any order.

Sums over ranges use a binary tree, never a difference of running totals: one very high-risk patient
who enters late would otherwise wipe out everybody else's digits.

Index with two subscripts: taking a row as a view costs an atomic reference count, several times the sum.
"""

from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import kernel


@kernel
def add_rows(index: Ints, weight: Floats, values: Floats, table: Floats) -> None:
    """table[index[i]] += weight[i] * values[i]. values is (rows, p); a negative index is skipped."""
    for i in range(len(index)):
        if index[i] >= 0 and weight[i] != 0:
            target, w = index[i], weight[i]
            for k in range(values.shape[1]):
                table[target, k] += w * values[i, k]


@kernel
def add_values(index: Ints, weight: Floats, sums: Floats) -> None:
    """sums[index[i]] += weight[i]; a negative index is skipped."""
    for i in range(len(index)):
        if index[i] >= 0:
            sums[index[i]] += weight[i]


@kernel
def running_sums(table: Floats, bounds: Ints, backward: bool) -> None:
    """Cumulative sums of a (slots, p) table within each stratum, in place."""
    for s in range(len(bounds) - 1):
        for step in range(1, bounds[s + 1] - bounds[s]):
            slot = bounds[s + 1] - 1 - step if backward else bounds[s] + step
            source = slot + 1 if backward else slot - 1
            for k in range(table.shape[1]):
                table[slot, k] += table[source, k]


@kernel
def add_ranges(first: Ints, last: Ints, weight: Floats, values: Floats, tree: Floats) -> None:
    """Add weight[i] * values[i] to the nodes of a (2 slots, p) tree that tile first[i]..last[i]."""
    slots, p = tree.shape[0] // 2, tree.shape[1]
    for i in range(len(first)):
        low, high = first[i] + slots, last[i] + slots + 1
        while low < high:
            if low & 1:
                for k in range(p):
                    tree[low, k] += weight[i] * values[i, k]
                low += 1
            if high & 1:
                for k in range(p):
                    tree[high - 1, k] += weight[i] * values[i, k]
            low, high = low >> 1, high >> 1


@kernel
def push_down(tree: Floats) -> None:
    """Give each leaf (the second half of the tree) the sum of the nodes above it."""
    for node in range(2, tree.shape[0]):
        for k in range(tree.shape[1]):
            tree[node, k] += tree[node >> 1, k]


@kernel
def sum_ranges(first: Ints, last: Ints, tree: Floats, out: Floats) -> None:
    """out[i] += the leaves first[i]..last[i] of a (2 slots, p) tree whose second half is filled."""
    slots, p = tree.shape[0] // 2, tree.shape[1]
    for node in range(slots - 1, 0, -1):
        for k in range(p):
            tree[node, k] = tree[2 * node, k] + tree[2 * node + 1, k]
    for i in range(len(first)):
        low, high = first[i] + slots, last[i] + slots + 1
        while low < high:
            if low & 1:
                for k in range(p):
                    out[i, k] += tree[low, k]
                low += 1
            if high & 1:
                for k in range(p):
                    out[i, k] += tree[high - 1, k]
            low, high = low >> 1, high >> 1


@kernel
def scale_rows(weight: Floats, values: Floats, out: Floats) -> None:
    """out[i] = weight[i] * values[i]; numpy broadcasts slowly over short rows."""
    for i in range(len(weight)):
        w = weight[i]
        for k in range(values.shape[1]):
            out[i, k] = w * values[i, k]


@kernel
def find_slots(stratum: Ints, time: Ints, bounds: Ints, slot_time: Ints, after: bool, out: Ints) -> None:
    """out[i] = the last slot of row i's stratum at or before its time, or -1; or else the first `after` it.

    The search starts from the row before, so rows sorted by stratum and time cost one step each.
    """
    slot = -1
    for i in range(len(time)):
        low, high = bounds[stratum[i]], bounds[stratum[i] + 1]
        if low <= slot < high and slot_time[slot] <= time[i]:
            low = slot + 1
            if low + 1 < high and slot_time[low + 1] > time[i]:
                high = low + 1
        while low < high:
            middle = (low + high) >> 1
            if slot_time[middle] <= time[i]:
                low = middle + 1
            else:
                high = middle
        slot = low - 1
        out[i] = low if after else slot if low > bounds[stratum[i]] else -1


@kernel
def add_picked(index: Ints, pick: Ints, weight: Floats, values: Floats, table: Floats) -> None:
    """table[index[i]] += weight[i] * values[pick[i]], without forming values[pick]; -1 picks nothing."""
    for i in range(len(index)):
        if pick[i] >= 0 and weight[i] != 0:
            target, source, w = index[i], pick[i], weight[i]
            for k in range(values.shape[1]):
                table[target, k] += w * values[source, k]
