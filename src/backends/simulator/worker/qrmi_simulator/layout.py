"""How entangled a circuit can get along a chain of its qubits, which decides if a matrix product state can hold it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .steps import Step, walk

#: Up to this many qubits a statevector is always quick, so their order does not matter.
NARROW = 10

# Each of these at most doubles the Schmidt rank across it. Any other two-qubit gate can quadruple it.
_DOUBLING = frozenset(("cx", "cy", "cz", "cp", "ecr", "rxx", "ryy", "rzz", "rzx", "ccx"))


def chain_order(steps: Sequence[Step], qubits: list[int]) -> list[int]:
    """`qubits`, ordered so that those that interact lie close together. A path on a device's lattice becomes a line."""
    if len(qubits) <= NARROW:
        return qubits
    neighbours: dict[int, set[int]] = {qubit: set() for qubit in qubits}
    for step in walk(steps):
        for one, other in zip(step.qubits, step.qubits[1:], strict=False):
            neighbours[one].add(other)
            neighbours[other].add(one)
    # Breadth first, from the loosest end of each connected part.
    order: list[int] = []
    seen: set[int] = set()
    for start in sorted(qubits, key=lambda qubit: len(neighbours[qubit])):
        frontier = {start} - seen
        while frontier:
            order += sorted(frontier)
            seen |= frontier
            frontier = {each for qubit in frontier for each in neighbours[qubit]} - seen
    return min(qubits, order, key=lambda each: bond_bits(steps, each))


def bond_bits(steps: Sequence[Step], order: Sequence[int]) -> float:
    """An upper bound on log2 of the Schmidt rank at any cut of the chain `order`."""
    place = {qubit: index for index, qubit in enumerate(order)}
    cuts = np.zeros(max(len(order) - 1, 1))

    def count(block: Sequence[Step], repeats: float) -> None:
        for step in block:
            if len(step.qubits) > 1:
                places = [place[qubit] for qubit in step.qubits]
                cuts[min(places) : max(places)] += repeats * (1 if step.name in _DOUBLING else len(places))
            for inner in step.blocks:
                count(inner, repeats if step.name == "if_else" else np.inf)

    count(steps, 1)
    sides = np.arange(1, len(cuts) + 1)
    return float(np.minimum(cuts, np.minimum(sides, sides[::-1])).max())
