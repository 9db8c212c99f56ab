"""Following one member of a list that keeps its order, by a single further coordinate.

Let the state of a chain say how long a list is. Newcomers join at the back. The list is cut into
*sections*, and a transition in which someone leaves takes each member of one section with equal
probability. One member's *place* is the number ahead of it. It falls by one if the one who leaves
was ahead, and no other transition changes it. So for a section of k members that begins at place f,
a transition's rate is shared out as follows, where clip(x, 0, k) = min(max(x, 0), k).

    ahead     clip(place - f, 0, k) / k              the place falls by one
    behind    clip(f + k - 1 - place, 0, k) / k      the place stays
    the rest                                         the member itself leaves

The other coordinates move just as they do in the chain that follows nobody.

In a first-come, first-served queue the list is the customers in order of arrival. One section is
those in service, who leave by finishing. The other is those who wait, who leave by giving up.
"""

from dataclasses import replace
from typing import NamedTuple

from sdqueue.ctmc.chain import AbsorbingState, TransitionRule
from sdqueue.ctmc.moves import increment
from sdqueue.expr import Expr, Sym, all_of, greater, maximum, minimum


class Section(NamedTuple):
    """`length` members in a row, of whom the first has `first` others ahead."""

    first: Expr
    length: Expr

    def share_of(self, members: Expr) -> Expr:
        """The share of the section that so many members make up, kept between 0 and 1."""
        return minimum(maximum(members / maximum(self.length, 1), 0), 1)


class Place(NamedTuple):
    """The coordinate that holds the place, which is the chain's last, and the list's sections."""

    coordinate: Sym
    sections: tuple[Section, ...]

    def share_ahead(self, section: Section) -> Expr:
        """The probability that one who leaves a section was ahead of the member."""
        return section.share_of(self.coordinate - section.first)

    def split(
        self, rule: TransitionRule, section: Section, if_itself: AbsorbingState
    ) -> list[TransitionRule]:
        """A rule by which someone leaves a section, as one rule for each of the three cases.

        `if_itself` is where the chain ends if the one who leaves is the member that is followed.
        """
        place = self.coordinate
        after_last = section.first + section.length
        is_in_section = all_of(greater(place + 1, section.first), greater(after_last, place))
        ahead = replace(
            rule,
            rate=rule.rate * self.share_ahead(section),
            change={**rule.change, **increment(place, -1)},
        )
        behind = replace(rule, rate=rule.rate * section.share_of(after_last - 1 - place))
        itself = replace(
            rule, rate=rule.rate * section.share_of(is_in_section), change={}, absorbed_in=if_itself
        )
        return [ahead, behind, itself]
