"""A source A†ψ, projected onto the states of a network that is trained for the response to it."""

from collections.abc import Sequence

import numpy as np

from .blocks import Operators, Tensor
from .contraction import Products, renormalised
from .couplings import Site
from .embedding import Embedding
from .environment import Driving, Partners
from .network import Network


class Source:
    """A† and ψ, channel by channel. A direction is true along the creators' order, and false against it."""

    def __init__(self, sites: Sequence[Site], psi: Network, member: int, end: Operators) -> None:
        self.sites = {site.channel: site for site in sites}
        self.embeddings = {embedding.patterns.site.channel: embedding for embedding in psi.embeddings}
        self.tensors = psi.tensors(member)
        # A† on a channel and all before it, by the channel and the direction.
        self.sides: dict[tuple[int | None, bool], Operators] = {(None, True): end, (None, False): end}

    def extend(self, previous: int | None, forwards: bool, embedding: Embedding, cell: Tensor) -> None:
        """Take in the channel after the `previous` one, in the other network's states."""
        channel = embedding.patterns.site.channel
        site, tensor = self._facing(channel, forwards)
        on_tokens = embedding.operators_from(self.embeddings[channel], site)
        products = Products(self.sides[previous, forwards].combined(site.before), on_tokens, site.choices)
        self.sides[channel, forwards] = renormalised(products, cell, tensor.without_total()).combined(
            site.after.T
        )

    def seen_from(
        self, channels: Sequence[int | None], forwards: bool, total: np.ndarray, cutoff: float
    ) -> Driving:
        """Return the source as the middle one of three neighbouring channels sees it."""
        previous, channel, following = channels
        assert channel is not None
        site, tensor = self._facing(channel, forwards)
        partners = Partners(
            self.sides[previous, forwards], site, self.sides[following, not forwards], total, cutoff
        )
        return Driving(partners, self.embeddings[channel], tensor)

    def _facing(self, channel: int, forwards: bool) -> tuple[Site, Tensor]:
        site, tensor = self.sites[channel], self.tensors[channel]
        return (site, tensor) if forwards else (site.mirrored(), tensor.transposed(2, 1, 0))
