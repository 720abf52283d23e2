"""The problems on which the programs are compared."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

WAVENUMBER = 219474.6313632  # cm^-1 per Hartree


@dataclass(frozen=True)
class Problem:
    """The integrals and the states. All of them lie in one block, which every program is told."""

    molecule: dict  # for gto.M
    mean_field: str  # 'KRDHF' or 'KRX2C', or 'RHF' for a spin-free problem
    ncore: int  # in spinors, as is ncas
    ncas: int
    nelec: int
    states: dict[str, int]  # as in wfnsym; spin-free problems ask for the lowest symmetric singlet
    with_breit: bool = False
    open_shells: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    chain: bool = field(default=False, repr=False)  # DMRG then takes spinors localised along z

    @property
    def spin_free(self) -> bool:
        return self.mean_field == 'RHF'

    @property
    def nroots(self) -> int:
        return sum(self.states.values())


@dataclass(frozen=True)
class Case:
    title: str
    problem: Problem
    accuracy: float  # of every total energy, in Hartree
    reference: tuple[float, ...]  # the ladder of cmin that is extrapolated
    starts: dict[str, float]  # the programs that run by default, and their first threshold
    splitting: float | None = None  # the accuracy of the excitation energies, in cm^-1
    tuning: dict[str, dict] = field(default_factory=dict)  # by program, what a search found best


def _anion(element: str, basis: str) -> dict:
    return dict(atom=element, charge=-1, basis=basis, nucmod='G')


def _dyall(element: str, spin: int) -> dict:
    return dict(atom=element, spin=spin, basis='dyall-v2z', nucmod='G')


_IODIDE = dict(atom='I 0 0 0; H 0 0 1.609', basis={'I': 'dyall-v2z', 'H': 'cc-pvtz'}, nucmod='G')
_ARSINE = dict(
    atom='As 0 0 0; H 1.24 0 0.85; H -0.60 1.15 0.90; H -0.72 -1.08 0.78',
    basis={'As': 'dyall-v2z', 'H': 'cc-pvdz'},
    nucmod='G',
)
_TRIHALIDE = dict(
    atom='F 0 0 -1.95; Br 0 0 0; Cl 0 0 2.40', charge=-1, basis='dyall-v2z', nucmod='G'
)
_DYSPROSIUM = _dyall('Dy', 5) | {'charge': 3}
_CHAIN = dict(atom='; '.join(f'H 0 0 {1.8 * k:g}' for k in range(12)), basis='sto-6g')
_NITROGEN = dict(atom='N 0 0 0; N 0 0 1.5', basis='6-31g', symmetry='D2h')


def _dice(**keywords: float | str) -> dict:
    """Its input: ``loose`` steps at twice epsilon1, and the rest of ``maxiter`` at epsilon1."""
    return dict(loose=2, maxiter=3, davidsonTolLoose=1e-2, davidsonTol=1e-3) | keywords


def _sampled(epsilon2: float, large: float, error: float, **more: float) -> dict:
    sampling = dict(epsilon2Large=large, sampleN=200, targetError=error, nPTiter=100)
    return _dice(epsilon2=epsilon2, **sampling, **more)


_DICE_ATOM = _dice(deterministic='', epsilon2=7e-6, davidsonTol=3e-4)
_DICE_EXACT = _dice(deterministic='', epsilon2=1e-10, maxiter=7, dE=1e-8, davidsonTol=1e-6)

CASES = {
    'br': Case(
        'Br, 2P3/2 and 2P1/2',
        Problem(_anion('Br', 'unc-cc-pvdz-dk'), 'KRDHF', 28, 126, 7, {'1/2u': 2}),
        accuracy=1e-4,
        splitting=1.0,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 2e-4, 'dice': 1e-3},
        tuning={'dice': _DICE_ATOM | {'maxiter': 4}},
    ),
    'f': Case(
        'F, 2P3/2 and 2P1/2',
        Problem(_anion('F', 'unc-cc-pvtz'), 'KRDHF', 0, 84, 9, {'1/2u': 2}, with_breit=True),
        accuracy=1e-4,
        splitting=1.0,
        reference=(2e-5, 1e-5, 5e-6),
        starts={'ours': 5e-5, 'dice': 3e-3},
        tuning={'dice': _DICE_ATOM},
    ),
    'hi': Case(
        'HI, three states of Omega = 0',
        Problem(_IODIDE, 'KRDHF', 46, 82, 8, {'0+': 2, '0-': 1}),
        accuracy=1e-4,
        reference=(6e-5, 3e-5, 1.5e-5),
        starts={'ours': 1e-4, 'dice': 1e-3},
        tuning={'dice': _sampled(2e-6, 2e-5, 4e-5)},
    ),
    'fe': Case(
        'Fe, the five levels of 5D',
        Problem(_dyall('Fe', 0), 'KRDHF', 18, 88, 8, {'0g+': 3, '0g-': 2}, True, ((6, 10),)),
        accuracy=1e-3,
        splitting=10.0,
        reference=(4e-4, 2e-4, 1e-4),
        starts={'ours': 1e-3, 'dice': 2e-3},
        tuning={'dice': _DICE_ATOM | {'epsilon2': 2e-5, 'maxiter': 5, 'davidsonTolLoose': 1e-3}},
    ),
    'au': Case(
        'Au, 2S1/2 and 2D',
        Problem(_dyall('Au', 1), 'KRDHF', 68, 96, 11, {'1/2g': 3}, True, ((1, 2),)),
        accuracy=2e-3,
        splitting=200.0,
        reference=(1.2e-4, 6e-5, 3e-5),
        starts={'ours': 2e-4, 'dice': 2e-3},
        tuning={'dice': _DICE_ATOM | {'epsilon2': 2.5e-5}},
    ),
    'dy3+': Case(
        'Dy3+, 6H15/2 and 6H13/2',
        Problem(_DYSPROSIUM, 'KRDHF', 46, 154, 17, {'13/2u': 2}, True, ((9, 14),)),
        accuracy=math.inf,  # no total energy of 17 such electrons is within reach of either
        splitting=65.0,  # 2%
        reference=(2e-3, 1e-3, 5e-4),
        starts={'ours': 1e-2, 'dice': 1e-2},
        tuning={
            'dice': _DICE_ATOM
            | {'epsilon2': 1e-4, 'loose': 4, 'maxiter': 7, 'davidsonTolLoose': 1e-3}
        },
    ),
    'ash3+': Case(
        'distorted AsH3+, odd N',
        Problem(_ARSINE, 'KRDHF', 28, 38, 7, {'E1/2': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 5e-4, 'dice': 2e-4, 'block2': 100},
        tuning={'dice': _sampled(1e-6, 2e-5, 4e-5)},
    ),
    'ash3': Case(
        'distorted AsH3, even N',
        Problem(_ARSINE, 'KRDHF', 28, 38, 8, {'A': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 5e-4, 'dice': 2e-4, 'block2': 100},
        tuning={'dice': _sampled(1e-6, 2e-5, 4e-5)},
    ),
    'fbrcl-': Case(
        'FBrCl-, all valence electrons',
        Problem(_TRIHALIDE, 'KRDHF', 40, 54, 22, {'0+': 1}),
        accuracy=5e-4,
        reference=(1e-4, 5e-5, 2e-5),
        starts={'ours': 1e-3, 'dice': 5e-4, 'block2': 100},
        tuning={'dice': _sampled(2e-6, 3e-5, 2e-4)},
    ),
    'h12': Case(
        'H12, a chain with bonds of 1.8 A',
        Problem(_CHAIN, 'KRX2C', 0, 24, 12, {'0g+': 1}, chain=True),
        accuracy=1e-4,
        reference=(0.0,),
        starts={'ours': 1e-4, 'block2': 50},
    ),
    'n2': Case(
        'spin-free N2 at 1.5 A',
        Problem(_NITROGEN, 'RHF', 4, 32, 10, {'1:0': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 3e-4, 'fci': 1e-4, 'sci': 1e-4, 'pyci': 5e-4},
    ),
}

# Seconds each, with exact references: they show that every program solves the same problem.
CHECKS = {
    'check-linear': Case(
        'HCl+, two states of Omega = 1/2',
        Problem(dict(atom='Cl 0 0 0; H 0 0 1.3', basis='6-31g'), 'KRX2C', 12, 14, 5, {'1/2': 2}),
        accuracy=1e-7,
        reference=(0.0,),
        starts={'ours': 1e-5, 'dice': 1e-5, 'block2': 100},
        tuning={'dice': _DICE_EXACT},
    ),
    'check-c1': Case(
        'distorted AsH3',
        Problem(_ARSINE | {'basis': 'sto-3g'}, 'KRX2C', 30, 12, 6, {'A': 1}),
        accuracy=1e-7,
        reference=(0.0,),
        starts={'ours': 1e-5, 'dice': 1e-5, 'block2': 100},
        tuning={'dice': _DICE_EXACT},
    ),
    'check-n2': Case(
        'spin-free N2',
        Problem(_NITROGEN, 'RHF', 4, 16, 10, {'1:0': 1}),
        accuracy=1e-7,
        reference=(0.0,),
        starts={'ours': 1e-4, 'fci': 1e-7, 'sci': 1e-4, 'pyci': 1e-4},
    ),
}
