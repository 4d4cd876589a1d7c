"""An elimination order by approximate minimum degree (Amestoy, Davis and Duff, 1996).

An eliminated node becomes an *element*, which stands for the clique of its neighbours. Each
remaining node lists its elements first, and then the nodes that it is still joined to directly.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.nlpipm._native.memory import Int, Ints, indices, ints, new_ints, room
from cython.cimports.numpy import import_array

import_array()


def minimum_degree(rows: Any, columns: Any, weights: Any) -> Any:
    """The nodes in the order of their elimination. An edge may be given twice, or be a loop.

    A node's weight is the number of unknowns that it stands for. One of weight 0 has no edges.
    """
    graph: QuotientGraph = QuotientGraph(rows, columns, weights)
    while graph.left:
        pivot: Int = graph.take_least()
        graph.form_element(pivot)
        graph.measure_overlaps(pivot)
        graph.update_neighbours(pivot)
        graph.merge_twins(pivot)
        graph.finish_element(pivot)
    return graph.order()


@cython.final
@cython.cclass
class QuotientGraph:
    arrays: list
    size: Int
    left: Int  # The weight that is still to be eliminated.
    # Node i has the list `lists[start[i]:][:length[i]]`, which begins with `elements[i]` elements.
    lists: Ints
    used: Int
    start: Ints
    length: Ints
    elements: Ints
    weight: Ints  # It is 0 once a node is gone, and negated while it is in the pivot's element.
    degree: Ints  # For an element, this is the weight of its nodes.
    # Nodes of equal degree are in doubly linked lists.
    head: Ints
    after: Ints
    before: Ints
    least: Int
    # `outside[e] - stamp` is the weight of element e outside the pivot's. A dead element has 0.
    outside: Ints
    stamp: Int
    bucket: Ints
    leader: Ints  # The node that a node is eliminated with.
    turn: Ints
    turns: Int

    def __init__(self, rows: Any, columns: Any, weights: Any) -> None:
        n: Int = len(weights)
        edges: Int = len(rows)
        self.arrays = [np.empty(3 * edges + n, np.intp)]
        self.size, self.lists = n, ints(self.arrays[0], 3 * edges + n)
        self.start, self.length = new_ints(self.arrays, n + 1, 0), new_ints(self.arrays, n, 0)
        self.elements, self.weight = new_ints(self.arrays, n, 0), new_ints(self.arrays, n, 0)
        self.degree, self.outside = new_ints(self.arrays, n, 0), new_ints(self.arrays, n, 1)
        self.after, self.before = new_ints(self.arrays, n, -1), new_ints(self.arrays, n, -1)
        self.bucket, self.leader = new_ints(self.arrays, n, -1), new_ints(self.arrays, n, -1)
        self.turn, self.stamp = new_ints(self.arrays, n, -1), 2
        given: Ints = indices(weights, n, n + 1)
        i: Int
        for i in range(n):
            self.weight[i] = given[i]
            self.left += given[i]
        self.head = new_ints(self.arrays, self.left + 1, -1)
        self.list_neighbours(indices(rows, edges, n), indices(columns, edges, n), edges)
        self.set_aside_dense()
        p: Int
        for i in range(n - 1, -1, -1):
            if self.weight[i]:
                for p in range(self.start[i], self.start[i] + self.length[i]):
                    self.degree[i] += self.weight[self.lists[p]]
                self.file_by_degree(i)

    @cython.cfunc
    def list_neighbours(self, rows: Ints, columns: Ints, edges: Int) -> cython.void:
        start, length, lists, seen = self.start, self.length, self.lists, self.after
        for e in range(edges):
            if rows[e] != columns[e]:
                start[rows[e] + 1] += 1
                start[columns[e] + 1] += 1
        for i in range(self.size):
            start[i + 1] += start[i]
        for e in range(edges):
            i, j = rows[e], columns[e]
            if i != j:
                lists[start[i] + length[i]], lists[start[j] + length[j]] = j, i
                length[i] += 1
                length[j] += 1
        for i in range(self.size):
            length[i] = 0
            for p in range(start[i], start[i + 1]):
                if seen[lists[p]] != i:
                    seen[lists[p]], lists[start[i] + length[i]] = i, lists[p]
                    length[i] += 1
        self.used = start[self.size]

    @cython.cfunc
    def set_aside_dense(self) -> cython.void:
        """A node with very many neighbours goes last, since each update would scan its list."""
        for i in range(self.size):
            if self.length[i] > 16 and self.length[i] * self.length[i] > 25 * self.size:
                self.left -= self.weight[i]
                self.weight[i] = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def file_by_degree(self, i: Int) -> cython.void:
        first = self.head[self.degree[i]]
        self.after[i], self.before[i], self.head[self.degree[i]] = first, -1, i
        if first >= 0:
            self.before[first] = i
        self.least = min(self.least, self.degree[i])

    @cython.cfunc
    @cython.exceptval(check=False)
    def unfile(self, i: Int) -> cython.void:
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[self.degree[i]] = self.after[i]

    @cython.cfunc
    def take_least(self) -> Int:
        while self.head[self.least] < 0:
            self.least += 1
        pivot = self.head[self.least]
        self.unfile(pivot)
        self.left -= self.weight[pivot]
        self.weight[pivot], self.turn[pivot] = 0, self.turns
        self.turns += 1
        return pivot

    @cython.cfunc
    def form_element(self, pivot: Int) -> cython.void:
        """Gather the pivot's neighbours, direct or through its elements, which it absorbs."""
        self.lists = cython.cast(Ints, room(self.arrays, 0, self.used + self.size))
        lists, begin, own = self.lists, self.used, self.start[pivot]
        self.degree[pivot] = 0
        for k in range(self.elements[pivot] + 1):
            if k < self.elements[pivot]:
                e = lists[own + k]
                first, end, self.outside[e] = self.start[e], self.start[e] + self.length[e], 0
            else:
                first, end = own + k, own + self.length[pivot]
            for p in range(first, end):
                i = lists[p]
                if self.weight[i] > 0:
                    self.degree[pivot] += self.weight[i]
                    self.weight[i], lists[self.used] = -self.weight[i], i
                    self.used += 1
                    self.unfile(i)
        self.start[pivot], self.length[pivot] = begin, self.used - begin

    @cython.cfunc
    def measure_overlaps(self, pivot: Int) -> cython.void:
        lists, outside, stamp = self.lists, self.outside, self.stamp
        for q in range(self.start[pivot], self.used):
            i = lists[q]
            for p in range(self.start[i], self.start[i] + self.elements[i]):
                e = lists[p]
                if outside[e] >= stamp:
                    outside[e] += self.weight[i]
                elif outside[e]:
                    outside[e] = stamp + self.degree[e] + self.weight[i]

    @cython.cfunc
    def update_neighbours(self, pivot: Int) -> cython.void:
        """Prune each neighbour's list, bound its degree outside the new element, and hash it."""
        lists, outside, weight, stamp = self.lists, self.outside, self.weight, self.stamp
        for q in range(self.start[pivot], self.used):
            i = lists[q]
            first = self.start[i]
            kept: Int = first
            degree: Int = 0
            key: Int = 0
            for p in range(first, first + self.elements[i]):
                e = lists[p]
                if outside[e] > stamp:
                    degree += outside[e] - stamp
                    lists[kept], key = e, key + e
                    kept += 1
                else:  # The new element covers this one.
                    outside[e] = 0
            first_node = kept
            for p in range(first + self.elements[i], first + self.length[i]):
                j = lists[p]
                if weight[j] > 0:
                    degree += weight[j]
                    lists[kept], key = j, key + j
                    kept += 1
            if degree == 0:  # It has no other neighbour, so it goes with the pivot at no cost.
                self.degree[pivot] += weight[i]
                self.left += weight[i]
                weight[i], self.leader[i] = 0, pivot
                continue
            # The list lost the pivot or one of its elements, so it has room for the new element.
            lists[kept] = lists[first_node]
            lists[first_node] = lists[first]
            lists[first] = pivot
            self.elements[i], self.length[i] = first_node - first + 1, kept - first + 1
            self.degree[i] = min(self.degree[i], degree)
            key %= self.size
            self.before[i], self.after[i], self.bucket[key] = key, self.bucket[key], i
        self.stamp += self.left + 1 + self.degree[pivot]

    @cython.cfunc
    def merge_twins(self, pivot: Int) -> cython.void:
        """Nodes with the same list become one node. Only those with one hash are compared."""
        weight = self.weight
        for q in range(self.start[pivot], self.used):
            if not weight[self.lists[q]]:
                continue
            key = self.before[self.lists[q]]
            i, self.bucket[key] = self.bucket[key], -1
            while i >= 0:
                j = self.after[i]
                while j >= 0 and weight[i]:
                    if weight[j] and self.are_twins(i, j):
                        weight[i] += weight[j]
                        weight[j], self.leader[j] = 0, i
                    j = self.after[j]
                i = self.after[i]

    @cython.cfunc
    def are_twins(self, i: Int, j: Int) -> cython.bint:
        if self.length[i] != self.length[j] or self.elements[i] != self.elements[j]:
            return False
        self.stamp += 1
        mine, theirs = self.lists + self.start[i], self.lists + self.start[j]
        for p in range(1, self.length[i]):
            self.outside[mine[p]] = self.stamp - 1
        p = 1
        while p < self.length[j] and self.outside[theirs[p]] == self.stamp - 1:
            p += 1
        return p == self.length[j]

    @cython.cfunc
    def finish_element(self, pivot: Int) -> cython.void:
        kept = self.start[pivot]
        for q in range(self.start[pivot], self.used):
            i = self.lists[q]
            if self.weight[i]:
                self.weight[i], self.lists[kept] = -self.weight[i], i
                kept += 1
                bound = min(self.degree[i] + self.degree[pivot], self.left)
                self.degree[i] = bound - self.weight[i]
                self.file_by_degree(i)
        self.length[pivot], self.used = kept - self.start[pivot], kept

    @cython.cfunc
    def order(self) -> Any:
        """Each node follows its pivot. Those that were set aside come last."""
        turns = np.empty(self.size, np.intp)
        turn: Ints = ints(turns, self.size)
        for i in range(self.size):
            root = i
            while self.leader[root] >= 0:
                root = self.leader[root]
            turn[i] = self.turn[root] if self.turn[root] >= 0 else self.turns
            j = i
            while j != root:
                self.leader[j], j = root, self.leader[j]
        return np.argsort(turns, kind="stable")
