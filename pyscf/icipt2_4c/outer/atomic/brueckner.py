"""Brueckner spinors: a lone electron's subshells, drawn in by the core that it polarises.

The CI would draw them in too, by mixing in the correlating subshells. But only the valence
subshells get the higher orders and the highest virtuals, and the 4f of Ba+ would lie 1100 cm^-1
too high.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...scf.atomic.dirac_fock import Shells, gathered
from ...scf.atomic.reference import RadialReference
from ...symmetry.spherical.tensors import spans_of
from .. import thresholds
from .downfolding import CORRELATING, VALENCE, Problem, second_order


def brueckner(reference: RadialReference, problem: Problem) -> Shells:
    """The valence subshells, mixed with the correlating holes by the second-order self-energy."""
    holes, names = problem.holes, gathered(problem.atom, reference.valence)[0]
    self_energy = second_order(problem, relaxing=False, patterns=()).one.matrix('HH')
    operator = holes.matrix(problem.fock) + thresholds.BRUECKNER_SHARE * self_energy
    shells = Shells()
    for kappa, span in spans_of(holes.axis).items():
        own = problem.having('H', VALENCE, CORRELATING)[span]
        vectors = np.linalg.eigh(operator[span, span][np.ix_(own, own)])[1]
        vectors = vectors[:, linear_sum_assignment(vectors**2, maximize=True)[1]]
        vectors *= np.where(vectors.diagonal() < 0, -1, 1)  # the two j keep their common sign
        columns = holes.coefficients[kappa][:, own] @ vectors
        shells |= zip((name for name in names if name.kappa == kappa), columns.T, strict=False)
    return shells
