"""The static dipole polarisability of an atom's level, by linear response of the CI."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg

from ...ci.expansion import Expansion, apply_one_body, leading
from ...ci.hamiltonian import CIHamiltonian
from ...ci.spaces.space import as_rows, transfer, union
from ...lib.parallel.workers import Workers
from ...lib.tables import quantities
from ...outer.atomic.dressing import core_polarisability
from ...states.solution import Manifold
from .. import thresholds
from ..between_states import Source
from .matrix import expectation_values, matrix_over
from .strengths import dressed_electric, radial_form


@dataclass(frozen=True, repr=False)
class Polarisability:
    """In atomic units. A field F along z lowers a state by F^2 / 2 times

    scalar + tensor (3 M_J^2 - J (J + 1)) / (J (2 J - 1)).
    """

    scalar: float
    tensor: float

    def __repr__(self) -> str:
        return quantities(
            'Static polarisability',
            ('scalar', self.scalar, None, 'a.u.'),
            ('tensor', self.tensor, None, 'a.u.'),
        )


def _along_z(
    workers: Workers, hamiltonian: CIHamiltonian, dipole: np.ndarray, state: Expansion, cmin: float
) -> float:
    """2 <z (H - E)^-1 z>, among the images of the state and what H adds to the largest of them."""
    team, vector = workers.team, state.vectors[0].real
    energy = expectation_values(workers, hamiltonian, Expansion(state.space, vector[None])).item()
    image = apply_one_body(workers, dipole, leading(state, 1.0, thresholds.POLARISED_DETERMINANTS))
    if not len(image.space):
        return 0.0
    sizes = np.abs(image.vectors[0]) / np.linalg.norm(image.vectors)
    space, response = image.space[sizes > cmin / 10], None
    for last in False, False, True:
        source = transfer(team, image.vectors.real, image.space, space)[0]
        gaps = np.abs(hamiltonian.native.diagonal(team, space) - energy) + thresholds.RESPONSE_GAP
        matrix = matrix_over(workers, hamiltonian, space, workers.free_bytes() / 2)
        response, failed = scipy.sparse.linalg.minres(
            matrix, source, shift=energy, M=scipy.sparse.diags(1 / gaps), rtol=1e-6, maxiter=2000
        )
        if failed:
            raise RuntimeError(
                'a level of the other parity lies so near that a field splits the two linearly'
            )
        if not last:
            unit = as_rows(response[:, None] / np.linalg.norm(response))
            found = hamiltonian.native.select(
                team, space, np.abs(unit), np.array([energy]), cmin / 4, False, workers.free_bytes()
            )
            space = union(team, space, found)
    return float(2 * source @ response)


def polarisability(source: Source, level: Manifold) -> Polarisability:
    solution, hamiltonian = source.solution, source.hamiltonian()
    dipole = solution.rotation.conj().T @ dressed_electric(solution, 1) @ solution.rotation
    size, states = len(level.wavefunctions), level.wavefunctions
    j, chosen = (
        (size - 1) / 2,
        {(1 - size % 2) / 2: states[0], (size - 1) / 2: states[max(size - 2, 0)]},
    )
    values = [
        _along_z(solution.workers, hamiltonian, dipole, own._expansion, solution.cmin[-1])
        for own in chosen.values()
    ]
    core = core_polarisability(radial_form(solution).valence)
    if j < 1:
        return Polarisability(core + values[0], 0.0)
    shape = (3 * min(chosen) ** 2 - j * (j + 1)) / (j * (2 * j - 1))
    tensor = (values[1] - values[0]) / (1 - shape)
    return Polarisability(core + values[1] - tensor, tensor)
