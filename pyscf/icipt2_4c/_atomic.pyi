import numpy as np

def uncouple(
    out: np.ndarray,
    matrices: list[np.ndarray],
    bra_rows: np.ndarray,
    bra_coefficients: np.ndarray,
    ket_rows: np.ndarray,
    ket_coefficients: np.ndarray,
    threads: int,
) -> None: ...
