"""4C-iCIPT2: near-exact relativistic selected CI for PySCF.

Importing this package gives every mean field the method ``ICIPT2_4C``.
"""

from pyscf import lib as _lib
from pyscf import scf as _scf

from .mcscf.casscf import CASSCF
from .mcscf.spinfree import FCISolver
from .mcscf.spinor import SpinorFCISolver
from .meanfield.restricted import KRDHF, KRX2C
from .meanfield.truncation import truncated_spinors
from .method import ICIPT2_4C, from_fcidump

__version__ = '0.1.0'
__all__ = [
    'CASSCF',
    'ICIPT2_4C',
    'KRDHF',
    'KRX2C',
    'FCISolver',
    'SpinorFCISolver',
    'from_fcidump',
    'truncated_spinors',
]

# On the common base, so that a scalar mean field is told what is wrong with it.
_scf.hf.SCF.ICIPT2_4C = _lib.class_as_method(ICIPT2_4C)
