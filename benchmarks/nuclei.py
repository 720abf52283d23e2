"""Hyperfine constants, effective fields and forbidden lines, beside published values.

python benchmarks/nuclei.py barium fields lines
"""

import argparse
import time

from measuring import header, row

from pyscf import gto, icipt2_4c

# The atoms, the charge, the open shells, the active shells, Omega, and the published E_eff
# in GV/cm: arXiv:1602.08200 for RaF, arXiv:1704.07318 for HfF+, and Fleig and Nayak's for ThO.
POLAR = {
    'RaF': ('Ra 0 0 0; F 0 0 2.24', 0, {'Ra 7s': 1}, ('6s 6p 7s', '2s 2p'), '1/2', 52.5),
    'HfF+': ('Hf 0 0 0; F 0 0 1.81', 1, [(2, 6)], ('5s 5p 5d 6s', '2s 2p'), '1', 22.5),
    'ThO': ('Th 0 0 0; O 0 0 1.858', 0, [(2, 6)], ('6s 6p 6d 7s', '2s 2p'), '1', 75.6),
}
# Rates in 1/s, as the pyneb package carries them: Froese Fischer and Tachiev (2004) for O2+ and N+,
# the same with Irimia (2006) for S2+, and Galavis, Mendoza and Zeippen (1997) for neon.
LINES = ('3P2', '3P1'), ('1D2', '3P1'), ('1D2', '3P2'), ('1S0', '3P1'), ('1S0', '1D2')
RATES = {
    'N+': (7.42e-6, 9.851e-4, 2.914e-3, 3.185e-2, 1.136),
    'O2+': (9.632e-5, 6.791e-3, 2.046e-2, 0.2255, 1.685),
    'Ne2+': (5.974e-3, 5.344e-2, 0.173, 2.028, 2.563),
    'Ne4+': (4.585e-3, 0.1252, 0.3499, 3.993, 2.834),
    'S2+': (2.06e-3, 1.85e-2, 4.8e-2, 0.661, 2.08),
}


def barium():
    """137Ba+ 6s, in MHz; 4018.87 is measured"""
    ci = icipt2_4c.atomic_levels('Ba+', 1, verbose=2)
    header('magnetisation', 'a', 'error')
    for name, finite in ('point', False), ('finite', True):
        found = ci.hyperfine(isotope=137, finite_magnetisation=finite)
        row(name, f'{found.a:.0f}', f'{found.a_error:.0f}')


def fields():
    """E_eff in GV/cm and W_s in kHz"""
    header('molecule', 'electrons', 'E_eff, CI alone', 'E_eff', 'published', 'W_s', 'seconds')
    for name, (atoms, charge, shells, active, omega, published) in POLAR.items():
        mol = gto.M(atom=atoms, charge=charge, spin=None, basis='dyall-v2z', nucmod='G', verbose=2)
        start, mf = time.perf_counter(), icipt2_4c.KRX2CAMF(mol, shells).run()
        labels = [f'{mol.atom_symbol(k)} {nl}' for k in (0, 1) for nl in active[k].split()]
        ci = mf.ICIPT2_4C(active=labels)
        ci.set(wfnsym=omega, ncas_natural=40, cmin=[2e-3, 1e-3, 5e-4])
        bare, found = (ci.run(with_outer_pt2=flag).effective_field() for flag in (False, True))
        cells = (f'{x.e_eff:.1f} ± {x.e_eff_error:.1f}' for x in (bare, found))
        seconds = time.perf_counter() - start
        row(name, ci.nelecas, *cells, published, f'{found.w_s:.1f}', f'{seconds:.0f}')


def lines():
    """Rates in 1/s, with the published ones in brackets"""
    header('ion', *map(' - '.join, LINES))
    for name, published in RATES.items():
        ci = icipt2_4c.atomic_levels(name, 5, verbose=2)
        rates = {
            frozenset(ci.levels[k].label for k in (line.lower, line.upper)): line.rate
            for line in ci.transitions()
        }
        ours = [rates[frozenset(pair)] for pair in LINES]
        row(name, *(f'{a:.3g} [{b:.3g}]' for a, b in zip(ours, published, strict=True)))


if __name__ == '__main__':
    parts = {part.__name__: part for part in (barium, fields, lines)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('parts', nargs='+', choices=parts)
    for name in parser.parse_args().parts:
        print(f'\n## {parts[name].__doc__}')
        parts[name]()
