"""How many points the integrals get that go with a rule's nodes. Angles are staggered there."""

import math

from lcmpi.quadrature.equations.coordinates import Shape
from lcmpi.quadrature.equations.mesh import InnerRules, Rule


def inner_rule(rule: Rule, shape: Shape) -> Rule:
    """That for the second boson in a series. With heavy partners its q spans many decades."""
    rule = rule._replace(angles=(rule.angles + 1) // 2 + 1)
    if not shape.has_heavy_partners:
        return rule
    return rule._replace(fractions=round(0.75 * rule.fractions), radii=round(2.5 * rule.radii))


def thinned_rules(nodes: Rule, shape: Shape) -> InnerRules:
    """Those that go with these nodes for two or three bosons, outside a series.

    The nodes carry an interpolation, which converges half as fast as a mere integral. So the
    integrals have fewer points, such that each one's error is about that of the nodes. A count that
    stayed the same from rule to rule would hide its error.
    """
    fractions, radii, angles, harmonics = nodes
    crossed = Rule(_fewer(fractions, 0.6, 0.7), _fewer(radii, 0.75, 1.8), angles // 2 + 1)
    first = Rule(_fewer(fractions, 0.8, 0), _fewer(radii, 0.75, 0), angles)
    second = crossed._replace(angles=angles // 4 + 2)
    if harmonics:  # the rules for three bosons are coarse as it is, and only give a small effect
        first, second = nodes, second._replace(angles=angles // 5 + 2)
        crossed = crossed._replace(fractions=fractions)
    loop_radii = radii + shape.more_radii
    if shape.has_heavy_partners:  # with which the loop has a map that converges faster
        loop_radii = loop_radii // 2 + 2
    return InnerRules.of(nodes, crossed, shape)._replace(
        self_energy=Rule(2 * fractions + 6, loop_radii, angles), two_bosons=(first, second)
    )


def _fewer(points: int, share: float, more: float) -> int:
    return min(points, math.ceil(share * points + more))
