import numpy as np

from .integrals.packed import PackedIntegrals

LANES: int

def rotate(
    source: PackedIntegrals,
    target: PackedIntegrals,
    members: list[np.ndarray],
    matrices: list[np.ndarray],
    scratch: np.ndarray,
    threads: int,
) -> None:
    """Turn each class of spinors by its real matrix (of twice the order for complex integrals)."""
