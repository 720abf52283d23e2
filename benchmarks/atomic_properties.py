"""The properties of atoms from atomic_levels, beside measured values.

python benchmarks/atomic_properties.py alkalis ions wishes line_list
"""

import sys
import time

from measuring import header, peak_megabytes, row
from pyscf.data import nist

from pyscf import icipt2_4c

# The number of levels up to the lowest p3/2; then as measured: that level's energy and lifetime in
# ns, the ground level's A in MHz, the ionisation energy, and the polarisability.
ALKALIS = {
    '7Li': (3, 14904.0, 27.10, 401.75, 43487.1, 164.1),
    '23Na': (3, 16973.4, 16.25, 885.8, 41449.5, 162.7),
    '39K': (3, 13042.9, 26.37, 230.86, 35009.8, 289.7),
    '87Rb': (3, 12816.5, 26.24, 3417.3, 33690.8, 319.8),
    '133Cs': (3, 11732.3, 30.47, 2298.2, 31406.5, 400.8),
    '43Ca+': (5, 25414.4, 6.64, -806.4, 95751.9, 75.3),
    '137Ba+': (5, 21952.4, 6.26, 4018.9, 80686.3, 123.9),
}


def beside(ours, measured):
    return f'{ours:.5g} ({100 * (ours / measured - 1):+.2f}%)'


def alkalis():
    """One valence electron; in brackets, the distance from the measured value"""
    header(
        'species',
        'p3/2, cm^-1',
        'its lifetime, ns',
        'A, MHz',
        'ionisation',
        'polarisability',
        'CPU s of the levels',
    )
    for name, (count, *measured) in ALKALIS.items():
        start = time.process_time()
        ci = icipt2_4c.atomic_levels(name, count, verbose=2)
        seconds = time.process_time() - start
        ours = (
            ci.levels[-1].excitation,
            1e9 * ci.lifetimes()[-1],
            ci.hyperfine(finite_magnetisation=True).a,
            ci.ionisation_energy(),
            ci.polarisability().scalar,
        )
        row(name, *map(beside, ours, measured), f'{seconds:.0f}')


def ions():
    """Few electrons, high charges and an isotope shift"""
    header('quantity', 'ours', 'reference')
    c, solve = 1 / nist.ALPHA, icipt2_4c.atomic_levels
    helium = solve('He', 2, verbose=2).levels
    row('He, total energy in Eh', f'{helium[0].energy:.5f}', -2.9038)
    row('He 2 3S, cm^-1', f'{helium[1].excitation:.0f}', 159856)
    lithium = solve('7Li', 3, verbose=2)
    row('7Li 2p3/2, A in MHz', f'{lithium.hyperfine(2).a:.2f}', -3.055)
    row('7Li less 6Li, D1 in MHz', f'{lithium.isotope_shift(0, 1, (6, 7)).total:.0f}', 10534)
    row('Ca+ 3d5/2, lifetime in s', f'{solve("Ca+", 3, verbose=2).lifetimes()[2]:.3f}', 1.17)
    gap = solve('U89+', 2, verbose=2).levels[1].excitation / nist.HARTREE2WAVENUMBER
    row('U89+ 2s - 2p1/2, eV', f'{gap * nist.HARTREE2EV:.2f}', 280.65)
    shift = solve('U91+', 1, verbose=2).e_tot - c**2 * ((1 - (92 / c) ** 2) ** 0.5 - 1)
    row('U91+ Lamb shift, eV', f'{shift * nist.HARTREE2EV:.0f}', 464)


def wishes():
    """Levels by parity and configuration, their names, lines and shifts"""
    # Levels and wavelengths are NIST's. The branching is from Gerritsma et al., Eur. Phys. J. D 50,
    # 13; the shift from Gebert et al., Phys. Rev. Lett. 115, 053003; and the polarisability from
    # Safronova et al., Phys. Rev. A 87, 012509, who adjust their sum to measured lifetimes.
    header('call', 'quantity', 'ours', 'measured')

    def solve(*arguments, **settings):
        words = [*map(repr, arguments), *(f'{name}={own!r}' for name, own in settings.items())]
        return f'`{", ".join(words)}`', icipt2_4c.atomic_levels(*arguments, verbose=2, **settings)

    call, ci = solve('Mg', 4, parity='odd')
    row(call, '3s 3p 1P1, cm^-1', f'{ci.levels[3].excitation:.0f}', 35051)
    row('', 'ionisation energy, cm^-1', f'{ci.ionisation_energy():.0f}', 61671)
    call, ci = solve('Ba', configurations=['6s 6p'])
    row(
        call,
        '3P0 and 1P1',
        ', '.join(f'{x.excitation:.0f}' for x in ci.levels[::3]),
        '12266, 18060',
    )
    call, ci = solve('Li', 30)
    row(call, 'the 20th level, 5d', f'{ci.levels[19].excitation:.0f}', 39095)
    call, ci = solve('Yb+', 2, configurations=['4f13 5d 6s'])
    row(call, 'the second, in jK', ci.levels[1].jk[0], '4f13(7/2) 5d 6s 3[3/2]')
    call, ci = solve('Pb', 3)
    row(call, 'the third, in jj', ci.levels[2].jj[0], '(6p1/2) (6p3/2)')
    call, ci = solve('Ca+', 5)
    (line,) = (x for x in ci.transitions() if (x.lower, x.upper) == (0, 4))
    row(call, 'the K line in air, nm', f'{line.wavelength_air:.2f}', 393.37)
    row('', 'its log gf', f'{line.log_gf:.3f}', 0.116)  # from the lifetime and the branching
    row('', 'its branching', f'{line.branching:.4f}', 0.9347)
    shift = ci.isotope_shift(0, 3, (40, 44))
    parts = f'{shift.field:.0f} {shift.normal_mass:+.0f} {shift.specific_mass:+.0f}'
    row('', '44Ca less 40Ca in the H line, MHz', f'{parts} = {shift.total:.0f}', 849.5)
    call, ci = solve('Sr', 1)
    row(call, 'polarisability, atomic units', f'{ci.polarisability().scalar:.1f}', 197.1)


def line_list():
    """100 levels of Ce2+ with all their lines"""
    start = time.process_time()
    ci = icipt2_4c.atomic_levels('Ce2+', 100, verbose=2)
    lines, odd = ci.transitions(), next(x for x in ci.levels if x.parity == 'odd')
    header('lines', 'CPU s', 'MB', 'the lowest 4f 5d level, cm^-1')
    row(
        sum(line.rate > 0 for line in lines),
        f'{time.process_time() - start:.0f}',
        f'{peak_megabytes():.0f}',
        beside(odd.excitation, 3276.66),
    )


if __name__ == '__main__':
    parts = {part.__name__: part for part in (alkalis, ions, wishes, line_list)}
    for name in sys.argv[1:] or parts:
        print(f'\n{parts[name].__doc__}')
        parts[name]()
