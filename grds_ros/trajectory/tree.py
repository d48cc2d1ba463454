"""Who is linked to whom, and the spanning tree that every node derives from that by itself.

As in link-state routing, each node states its own links, and nodes pass these few bytes on until
all hold the same table. No estimate and no measurement is in it.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import NamedTuple


class Entry(NamedTuple):
    """What one robot says of itself. Of two entries, that of the greater `age` is the newer."""

    version: int
    boot: int
    links: dict[str, int]
    """The strength of its link to each neighbour that it hears."""
    remembers: list[list[str]]
    """The members of each summary that it keeps of robots that have left."""

    @property
    def age(self) -> tuple[int, int]:
        return self.version, self.boot


class Tree(NamedTuple):
    """One node's place in the tree."""

    members: frozenset[str]
    parent: str | None
    children: tuple[str, ...]
    remembered: list[list[str]]
    """Which of its summaries of absent robots it is to use, so that none counts twice."""


class LinkTable:
    """The entries of all robots that one node can reach. `epoch` is their digest."""

    def __init__(self, name: str, boot: int) -> None:
        self._name = name
        self.entries = {name: Entry(0, boot, {}, [])}
        self.epoch = self._digest()

    def state(self, links: dict[str, int], remembers: list[list[str]], anew: bool = False) -> None:
        """Set this node's own entry. With `anew`, a new epoch begins even if it is the same."""
        own = self.entries[self._name]
        if anew or (links, remembers) != (own.links, own.remembers):
            self.entries[self._name] = Entry(own.version + 1, own.boot, links, remembers)
            self._prune()

    def merge(self, heard: Mapping[str, Entry]) -> None:
        """Take what is newer in a neighbour's table."""
        for name, entry in heard.items():
            held = self.entries.get(name)
            if held is not None and entry.age <= held.age:
                continue
            if held is not None and name == self._name:  # It is from before a restart: outbid it.
                entry = held._replace(version=entry.version + 1)
            self.entries[name] = entry
        self._prune()

    @property
    def is_complete(self) -> bool:
        """Whether both ends have confirmed every link."""
        return all(len(self._neighbours(n)) == len(e.links) for n, e in self.entries.items())

    def tree(self) -> Tree:
        """Return this node's place in the maximum spanning tree, hung from its centre.

        Strong links in the tree keep the summaries small. The centre only turns a sweep round.
        """
        branches = self._spanning_tree()
        parents: dict[str, str | None] = {}
        degrees = {name: len(peers) for name, peers in branches.items()}
        leaves = sorted(name for name, degree in degrees.items() if degree <= 1)
        for leaf in leaves:  # Leaves are stripped until only the centre is left.
            parents[leaf] = parent = next((p for p in branches[leaf] if p not in parents), None)
            if parent is not None:
                degrees[parent] -= 1
                if degrees[parent] == 1:
                    leaves.append(parent)
        children = tuple(name for name in branches[self._name] if parents[name] == self._name)
        return Tree(frozenset(self.entries), parents[self._name], children, self._remembered())

    def _neighbours(self, name: str) -> list[str]:
        entries = self.entries
        return [p for p in entries[name].links if p in entries and name in entries[p].links]

    def _spanning_tree(self) -> dict[str, list[str]]:
        """Kruskal's algorithm. Ties go by name, so every node finds the same tree."""
        entries = self.entries
        links = sorted(
            (-min(entries[a].links[b], entries[b].links[a]), a, b)
            for a in entries
            for b in self._neighbours(a)
            if a < b
        )
        groups = {name: {name} for name in entries}
        branches: dict[str, list[str]] = {name: [] for name in entries}
        for _, a, b in links:
            if b not in groups[a]:
                merged = groups[a] | groups[b]
                groups.update(dict.fromkeys(merged, merged))
                branches[a].append(b)
                branches[b].append(a)
        return branches

    def _remembered(self) -> list[list[str]]:
        counted, own = set(self.entries), []
        for name in sorted(self.entries):
            for members in self.entries[name].remembers:
                if counted.isdisjoint(members):
                    counted.update(members)
                    own += [members] if name == self._name else []
        return own

    def _prune(self) -> None:
        reached = [self._name]
        for name in reached:
            reached += [peer for peer in self._neighbours(name) if peer not in reached]
        self.entries = {name: self.entries[name] for name in sorted(reached)}
        self.epoch = self._digest()

    def _digest(self) -> str:
        ages = [(name, entry.age) for name, entry in self.entries.items()]
        return hashlib.blake2b(json.dumps(ages).encode(), digest_size=8).hexdigest()
