"""The problems on which the programs are compared."""

from __future__ import annotations

from dataclasses import dataclass

WAVENUMBER = 219474.6313632  # cm^-1 per Hartree


@dataclass(frozen=True)
class Problem:
    """The integrals and the states. All of them lie in one block, which every program is told."""

    molecule: dict  # for gto.M; closed-shell
    mean_field: str  # 'KRDHF' or 'KRX2C', or 'RHF' for a spin-free problem
    ncore: int  # in spinors, as is ncas
    ncas: int
    nelec: int
    states: dict[str, int]  # as in wfnsym; spin-free problems ask for the lowest symmetric singlet
    with_breit: bool = False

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


def _anion(element: str, basis: str) -> dict:
    return dict(atom=element, charge=-1, basis=basis, nucmod='G')


_IODIDE = dict(atom='I 0 0 0; H 0 0 1.609', basis={'I': 'dyall-v2z', 'H': 'cc-pvtz'}, nucmod='G')
_ARSINE = dict(
    atom='As 0 0 0; H 1.24 0 0.85; H -0.60 1.15 0.90; H -0.72 -1.08 0.78',
    basis={'As': 'dyall-v2z', 'H': 'cc-pvdz'},
    nucmod='G',
)
_TRIHALIDE = dict(
    atom='F 0 0 -1.95; Br 0 0 0; Cl 0 0 2.40', charge=-1, basis='dyall-v2z', nucmod='G'
)
_NITROGEN = dict(atom='N 0 0 0; N 0 0 1.5', basis='6-31g', symmetry='D2h')

CASES = {
    'br': Case(
        'Br, 2P3/2 and 2P1/2',
        Problem(_anion('Br', 'unc-cc-pvdz-dk'), 'KRDHF', 28, 126, 7, {'1/2u': 2}),
        accuracy=1e-4,
        splitting=1.0,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 2e-4, 'dice': 5e-4},
    ),
    'f': Case(
        'F, 2P3/2 and 2P1/2',
        Problem(_anion('F', 'unc-cc-pvtz'), 'KRDHF', 0, 84, 9, {'1/2u': 2}, with_breit=True),
        accuracy=1e-4,
        splitting=1.0,
        reference=(2e-5, 1e-5, 5e-6),
        starts={'ours': 1e-4, 'dice': 1e-3},
    ),
    'hi': Case(
        'HI, three states of Omega = 0',
        Problem(_IODIDE, 'KRDHF', 46, 82, 8, {'0+': 2, '0-': 1}),
        accuracy=1e-4,
        reference=(6e-5, 3e-5, 1.5e-5),
        starts={'ours': 2e-4, 'dice': 3e-4},
    ),
    'ash3+': Case(
        'distorted AsH3+, odd N',
        Problem(_ARSINE, 'KRDHF', 28, 38, 7, {'E1/2': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 5e-4, 'dice': 1e-4},
    ),
    'ash3': Case(
        'distorted AsH3, even N',
        Problem(_ARSINE, 'KRDHF', 28, 38, 8, {'A': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 5e-4, 'dice': 1e-4},
    ),
    'fbrcl-': Case(
        'FBrCl-, all valence electrons',
        Problem(_TRIHALIDE, 'KRDHF', 40, 54, 22, {'0+': 1}),
        accuracy=5e-4,
        reference=(1e-4, 5e-5, 2e-5),
        starts={'ours': 1e-3, 'dice': 3e-4, 'block2': 250},
    ),
    'n2': Case(
        'spin-free N2 at 1.5 A',
        Problem(_NITROGEN, 'RHF', 4, 32, 10, {'1:0': 1}),
        accuracy=1e-4,
        reference=(4e-5, 2e-5, 1e-5),
        starts={'ours': 3e-4, 'fci': 1e-4, 'sci': 5e-4, 'pyci': 5e-4},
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
    ),
    'check-c1': Case(
        'distorted AsH3',
        Problem(_ARSINE | {'basis': 'sto-3g'}, 'KRX2C', 30, 12, 6, {'A': 1}),
        accuracy=1e-7,
        reference=(0.0,),
        starts={'ours': 1e-5, 'dice': 1e-5, 'block2': 100},
    ),
    'check-n2': Case(
        'spin-free N2',
        Problem(_NITROGEN, 'RHF', 4, 16, 10, {'1:0': 1}),
        accuracy=1e-7,
        reference=(0.0,),
        starts={'ours': 1e-4, 'fci': 1e-7, 'sci': 1e-4, 'pyci': 1e-4},
    ),
}
