"""The small and costly part of the exchange matrix, which an SCF need not compute in every cycle.

The *head* is the exchange of the large components through the first Cholesky vectors. The *tail*
is all the rest: the later vectors, the small components, and the Gaunt or Breit term. It responds
so little to the density that its change matters only once the steps are a hundred times shorter
than the way since it was last computed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .cholesky import VectorStore

HEAD_REMAINDER = 2e-3  # Hartree: about half of the vectors, and 99.9% of the response
_LEAST_SIZE = 5e6  # numbers in all vectors; below it a second pass costs more than it saves
_STALE = 100  # times the last step: the distance from which the tail is computed anew


class ExchangeTail:
    """Set ``exact`` to have it computed in every call, as the last cycles need."""

    def __init__(self) -> None:
        self.exact = False
        self._previous = self._reference = self._field = np.zeros(0)

    @staticmethod
    def pays(stores: list[VectorStore]) -> bool:
        return sum(store.count * store.length for store in stores) > _LEAST_SIZE

    def at(self, densities: np.ndarray, compute: Callable[[], np.ndarray]) -> np.ndarray:
        if densities.shape != self._previous.shape:
            self._previous, self._reference = densities, np.zeros_like(densities)
        step, distance = (np.linalg.norm(densities - d) for d in (self._previous, self._reference))
        if self.exact or distance > _STALE * step:
            self._reference, self._field = densities, compute()
        self._previous = densities
        return self._field
