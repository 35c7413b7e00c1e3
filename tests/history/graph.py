"""A directed graph with a kind on each edge, and the search for a cycle in it."""

import collections


class Graph:
    def __init__(self):
        self.successors = collections.defaultdict(dict)

    def add(self, source, target, kind):
        """Of two edges between the same nodes, the first stays."""
        self.successors[source].setdefault(target, kind)

    def find_cycle(self):
        """Returns a short cycle as (source, kind) pairs, or an empty list."""
        node = self.node_on_a_cycle()
        return [] if node is None else self.shortest_cycle_through(node)

    def node_on_a_cycle(self):
        finished = set()
        for root in self.successors:
            path = {root: iter(self.successors[root])}
            while path:
                node = next(reversed(path))
                target = next(path[node], None)
                if target is None:
                    finished.add(path.popitem()[0])
                elif target in path:
                    return target
                elif target not in finished:
                    path[target] = iter(self.successors.get(target, ()))
        return None

    def shortest_cycle_through(self, start):
        reached_from = {}
        queue = collections.deque([start])
        while start not in reached_from:
            node = queue.popleft()
            for target, kind in self.successors.get(node, {}).items():
                if target not in reached_from:
                    reached_from[target] = node, kind
                    queue.append(target)
        cycle = [reached_from[start]]
        while cycle[-1][0] != start:
            cycle.append(reached_from[cycle[-1][0]])
        return cycle[::-1]
