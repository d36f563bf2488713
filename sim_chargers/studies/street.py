"""A stand-in for the 19-node, 415 V street that Hajforoosh and Arias both take from a third paper.

The load and two resistances are fitted to Hajforoosh's no-car peak: 43.73 kW, 7.63 % and 0.94 kW of losses.
"""

from dataclasses import replace

from solver.grid import Bus

VOLTAGE_V = 415.0
NODES = 19
HOUSE_KW = 2.252
KVAR_PER_KW = 0.484  # a power factor of 0.9

_TRANSFORMER_OHM = 0.0654
_MAIN_OHM = 0.017756
_SPUR_OHM = 0.27831
_X_OVER_R = 0.5
# Of nodes 2 to 19: a main cable to node 7 with four short branches, and from its end a thin spur.
_PARENTS = (1, 2, 3, 4, 5, 6, 2, 8, 3, 10, 4, 12, 5, 14, 7, 16, 17, 18)
_FIRST_ON_SPUR = 16


def street(prefix: str = "") -> list[Bus]:
    """A house at each node. The first node is the transformer's secondary."""
    kw, kvar = HOUSE_KW / 3, HOUSE_KW * KVAR_PER_KW / 3
    head = Bus(f"{prefix}1", x_ohm=_TRANSFORMER_OHM, load_kw=(kw, kw, kw), load_kvar=(kvar, kvar, kvar))
    buses = [head]
    for node, parent in enumerate(_PARENTS, start=2):
        r_ohm = _SPUR_OHM if node >= _FIRST_ON_SPUR else _MAIN_OHM
        buses.append(
            replace(
                head, id=f"{prefix}{node}", parent=f"{prefix}{parent}", r_ohm=r_ohm, x_ohm=_X_OVER_R * r_ohm
            )
        )
    return buses
