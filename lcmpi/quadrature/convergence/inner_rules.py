"""How many points a rule's nodes and their integrals get. Angles are staggered in those."""

import math

from lcmpi.quadrature.equations.coordinates import Shape
from lcmpi.quadrature.equations.mesh import InnerRules, Rule


def inner_rule(rule: Rule, shape: Shape) -> Rule:
    """That for the second boson in a series. With heavy partners its q spans many decades."""
    rule = rule._replace(angles=(rule.angles + 1) // 2 + 1)
    if not shape.has_heavy_partners:
        return rule
    return rule._replace(fractions=round(0.75 * rule.fractions), radii=round(2.5 * rule.radii))


def widened(nodes: Rule, shape: Shape) -> Rule:
    """A rule for two bosons, outside a series, with the nodes that heavy partners add to it."""
    span = _span(shape)
    return nodes._replace(fractions=nodes.fractions + span, radii=nodes.radii + span // 3)


def thinned_rules(nodes: Rule, shape: Shape) -> InnerRules:
    """Those that go with these nodes for three bosons, or with `widened` ones for two.

    The nodes carry an interpolation, which converges half as fast as a mere integral. So the
    integrals have fewer points, such that each one's error is about that of the nodes. A count that
    stayed the same from rule to rule would hide its error.
    """
    fractions, radii, angles, harmonics = nodes
    span = 0 if harmonics else _span(shape)
    # The second boson needs none of the added fractions. But its loop's ridge gets narrower.
    crossed = Rule(
        _fewer(fractions - span, 0.6, 0.7), _fewer(radii, 0.75, 1.8), angles // 2 + 1 + (span > 1)
    )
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


def _span(shape: Shape) -> int:
    """The factors e over which heavy partners make the map of y logarithmic, less the first."""
    e_folds = sum(map(math.log1p, shape.end_resolutions)) if shape.has_heavy_partners else 0
    return max(int(e_folds - 0.9), 0)


def _fewer(points: int, share: float, more: float) -> int:
    return min(points, math.ceil(share * points + more))
