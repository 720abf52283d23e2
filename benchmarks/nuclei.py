"""Hyperfine constants, effective fields and forbidden lines, beside published values.

python benchmarks/nuclei.py barium fields lines
"""

import argparse
import time

from measuring import header, row

from pyscf import gto, icipt2_4c

# The atoms, Angstrom, the charge, the open shells, and the published E_eff in GV/cm, from
# arXiv:1602.08200 for RaF and arXiv:1704.07318 for HfF+.
POLAR = {
    'RaF': ('Ra', 'F', 2.24, 0, {'Ra 7s': 1}, '1/2', 52.5),
    'HfF+': ('Hf', 'F', 1.81, 1, [(2, 6)], '1', 22.5),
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
    header('molecule', 'mean field', 'E_eff, no outer', 'E_eff', 'published', 'W_s', 'seconds')
    for name, (heavy, light, length, charge, shells, omega, published) in POLAR.items():
        atoms = [(heavy, (0, 0, 0)), (light, (0, 0, length))]
        mol = gto.M(atom=atoms, charge=charge, spin=None, basis='dyall-v2z', nucmod='G', verbose=2)
        for method in icipt2_4c.KRX2CAMF, icipt2_4c.KRDHF:
            start, mf = time.perf_counter(), method(mol, shells).run()
            ci = mf.ICIPT2_4C(int(sum((mf.mo_occ > 0) & (mf.mo_occ < 1))), 1 + charge)
            bare = ci.run(wfnsym=omega, cmin=0).effective_field()
            found = ci.run(with_outer_pt2=True).effective_field()
            cells = (f'{value:.1f}' for value in (bare.e_eff, found.e_eff, published, found.w_s))
            row(name, method.__name__, *cells, f'{time.perf_counter() - start:.0f}')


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
