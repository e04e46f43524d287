"""The parts of the dynamic programme's graph.

An edge is a list of transitions, and the distance that they count. A node with several edges is a decision. The
edges all lead on along the road, except that a block of laps leads back to its own node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from strategy.optimize.loops.moves import Transition
from strategy.rules.layout import Choice


@dataclass(eq=False)
class Node:
    earliest: float  # the first tick at which any path can be here
    ends_a_stage: bool = False  # The car has done all its driving in this stage.
    edges: list["Edge"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Link:
    """An edge that has no target yet. It counts `counted_m`, and drives `laps`.

    A link that loads the car has `loads_at_m`, on the base route. One that unloads it has the id of that stop.
    """

    source: Node
    steps: Sequence[Transition] = ()
    counted_m: float = 0.0
    laps: Choice = ()
    loads_at_m: float | None = None
    unloads_at: str | None = None

    def then(self, *steps: Transition) -> "Link":
        return replace(self, steps=(*self.steps, *steps))

    def earliest(self, tick: float) -> float:
        for step in self.steps:
            tick = step.earliest(tick)
        return tick


@dataclass(frozen=True, eq=False)
class Edge:
    link: Link
    target: Node


class Nodes(list[Node]):
    """The nodes of a graph, in order along the road."""

    def join(self, *links: Link) -> Node:
        """Add the node at which `links` end."""
        node = Node(min(link.earliest(link.source.earliest) for link in links))
        for link in links:
            link.source.edges.append(Edge(link, node))
        self.append(node)
        return node
