"""What a branch hands on, so that a later run need not select from the beginning.

It stays in shares on the ranks that made it, and only the `Deposit`s travel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..support.crew import Crew
from ..support.team import Deposit


class Response(NamedTuple):
    """The states that a selection ranks by."""

    configurations: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Trail:
    """The selected configurations of a branch, and the response on all of its set."""

    lists: tuple[Deposit, ...] = ()  # one after the other they hold the selected ones, the most useful first
    lengths: tuple[int, ...] = ()  # of those
    responses: tuple[Deposit, ...] = ()  # shares of the response; without it the lists are used as they are

    @classmethod
    def of_member(cls, best: np.ndarray, response: Response | None = None) -> "Trail":
        """Leave one member's share, or all, on this rank."""
        responses = (Deposit.of(response),) if response else ()
        return cls(lists=(Deposit.of(best),), lengths=(len(best),), responses=responses)

    @classmethod
    def joined(cls, shares: Sequence["Trail"]) -> "Trail":
        return cls(
            lists=tuple(deposit for share in shares for deposit in share.lists),
            lengths=tuple(length for share in shares for length in share.lengths),
            responses=tuple(deposit for share in shares for deposit in share.responses),
        )

    @property
    def selected(self) -> int:
        return sum(self.lengths)

    @property
    def deposits(self) -> tuple[Deposit, ...]:
        return self.lists + self.responses

    def best(self, count: int) -> np.ndarray:
        """Fetch that many of the selected configurations."""
        parts: list[np.ndarray] = []
        for deposit, length in zip(self.lists, self.lengths, strict=True):
            if count > 0 or not parts:
                parts.append(deposit.fetched(itemgetter(slice(count))))
            count -= length
        return np.concatenate(parts)

    def response(self, crew: Crew) -> Response:
        """Return the whole response. It is collective, in a crew whose ranks hold the shares."""
        shares = crew.withdrawn(self.responses)
        if crew.size == len(shares) == 1:
            return Response(*shares[0])
        # A member that has no share still has to know the shapes.
        emptied = [Response(*(field[:0] for field in share)) for share in shares[:1]]
        nothing = crew.gathered(emptied, lambda by_member: max(by_member, key=len))
        most = crew.gathered(len(shares), max)
        shares += nothing * (most - len(shares))
        return Response(*(crew.joined(*parts) for parts in zip(*shares, strict=True)))

    def on_ranks(self, ranks: Sequence[int]) -> "Trail":
        """Return the trail with copies, on these ranks, of the shares that lie elsewhere."""

        def placed(deposits: tuple[Deposit, ...]) -> tuple[Deposit, ...]:
            return tuple(
                deposit if deposit.rank in ranks else deposit.copied_to(ranks[k % len(ranks)])
                for k, deposit in enumerate(deposits)
            )

        return Trail(lists=placed(self.lists), lengths=self.lengths, responses=placed(self.responses))
