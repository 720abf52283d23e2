import numpy as np

def parse(
    text: str, last_line: int, norb: int, /
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool, int]:
    """Read the whole lines that follow line number ``last_line``.

    Returns rows of four indices (from 0, and -1 for none), the values, their line numbers,
    whether any was written as complex, and the number of the last line.
    """

def antisymmetrise(
    nspinor: int, indices: np.ndarray, values: np.ndarray, mismatch: float, /
) -> tuple[np.ndarray, np.ndarray, tuple[int, int] | None]:
    """The keys and values of a ``SparseOperator``, and two places of the list if they conflict."""

def format_lines(indices: np.ndarray, values: np.ndarray, parentheses: bool, /) -> bytes:
    """A line for each value, with its four indices as they are."""
