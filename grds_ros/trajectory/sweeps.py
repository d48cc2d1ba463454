"""One epoch's sweeps: summaries pass inwards along the tree, and then outwards again.

A node acts once the summaries that it waits for are there, and each is repeated until its receipt
comes. So, as in lockstep, loss and delay cost time but do not change the result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from grds_ros.trajectory.block import Trajectory
from grds_ros.trajectory.messages import Receipt, Summary
from grds_ros.trajectory.neighbours import Retry
from grds_ros.trajectory.tree import Tree
from grds_ros.trajectory.view import Subgraph, View

_USUAL_SWEEPS = 5
"""Most graphs are solved by then. In later sweeps, nodes take more care over each step."""


class Sweeps:
    """One node's part in them. `remembered` are its summaries of robots that have left."""

    def __init__(
        self, block: Trajectory, tree: Tree, remembered: Sequence[Subgraph], tolerance: float
    ) -> None:
        self.tree, self.remembered = tree, list(remembered)
        self.done = 0
        """How many sweeps this node has finished, which is the number of the next."""
        self.wanted = 2
        self.inbox: dict[str, Summary] = {}
        self._block, self._tolerance = block, tolerance
        self._outbox: dict[str, tuple[Summary, Retry]] = {}
        self._awaits_parent = False

    @property
    def at_rest(self) -> bool:
        """Whether no node that has been heard of wants another sweep."""
        return self.done >= self.wanted

    def wake(self) -> None:
        """Ask for a whole sweep after the one that may be under way."""
        self.wanted = max(self.wanted, self.done + 2)

    def take(self, sender: str, summary: Summary) -> None:
        """Keep a summary, if it is the next one from a neighbour in the tree."""
        before = self.inbox.get(sender)
        if sender != self.tree.parent and sender not in self.tree.children:
            return
        if summary.sweep != (before.sweep + 1 if before else 0):
            return
        if summary.same_closures and before:
            closures, contacts = before.graph.closures, before.graph.contacts
            graph = replace(summary.graph, closures=closures, contacts=contacts)
            summary = summary._replace(graph=graph)
        self.inbox[sender] = summary

    def due(self, receipts: Mapping[str, Receipt], sequence: int) -> dict[str, Summary]:
        """Return the summaries for a broadcast, given the neighbours' receipts."""
        return {
            peer: summary
            for peer, (summary, retry) in self._outbox.items()
            if receipts[peer].sweep < summary.sweep and retry.is_due(sequence, receipts[peer])
        }

    def advance(self) -> None:
        """Solve and summarise, if it is this node's turn."""
        parent, children = self.tree.parent, self.tree.children
        awaited = [parent] if parent and self._awaits_parent else children
        if not all(peer in self.inbox and self.inbox[peer].sweep == self.done for peer in awaited):
            return
        if not awaited and self.at_rest:
            return
        view, restarted = self._solve(awaited)
        if parent and not self._awaits_parent:
            self._send(parent, view, restarted)
            self._awaits_parent = True
            return
        for child in children:
            self._send(child, view, restarted)
        if self._block.age([name for part in view.parts for name in part.members]):
            self.wake()
        self.done += 1
        # A leaf has just solved with all that there is, so it answers at once.
        self._awaits_parent = bool(parent and not children and not self.at_rest)
        if parent and self._awaits_parent:
            self._send(parent, view, restarted=False)

    def _solve(self, awaited: Sequence[str]) -> tuple[View, bool]:
        block, tree = self._block, self.tree
        own = block.subgraph()
        heard = [self.inbox[peer].graph for peer in sorted(self.inbox)]
        view = View(block.space, [own, *self.remembered, *heard])
        restart = block.needs_start or any(self.inbox[peer].restarted for peer in awaited)
        restart = restart or any(part.frame != view.frame for part in view.parts)
        if restart:
            view.start(self.inbox[tree.parent].graph if tree.parent in self.inbox else None)
        present = {name for part in view.parts for name in part.members}
        view.step(() if restart else tree.members - present, wary=self.done >= _USUAL_SWEEPS)
        poses = view.poses_of(own)
        if restart or np.abs(block.space.local(own.poses, poses)).max() > self._tolerance:
            self.wake()
        block.poses, block.frame, block.needs_start = poses, view.frame, False
        self.remembered = [
            replace(part, poses=view.poses_of(part), frame=view.frame) for part in self.remembered
        ]
        return view, restart

    def _send(self, peer: str, view: View, restarted: bool) -> None:
        graph = view.summary(self.inbox[peer].graph if peer in self.inbox else None)
        same = peer in self._outbox and _same_closures(self._outbox[peer][0].graph, graph)
        self._outbox[peer] = Summary(self.done, restarted, graph, same), Retry()


def _same_closures(before: Subgraph, now: Subgraph) -> bool:
    """Edges never change but for their losses, so the ends and the losses tell."""
    return (
        np.array_equal(before.contacts, now.contacts)
        and np.array_equal(before.closures.ends, now.closures.ends)
        and np.array_equal(before.closures.losses, now.closures.losses)
    )
