"""The tables of the 4C-iCIPT2 paper, and some beyond it, as Markdown. Energies are in cm^-1.

Each calculation is saved under benchmarks/results/paper, and a second call goes on from there.
"""

import argparse
import itertools
import math
from dataclasses import replace

import numpy as np
import paper_values as published
from measuring import header, row
from paper_jobs import Job
from pyscf.data import elements, nist

ROOTS = {3: 6, 4: 9, 5: 14, 6: 9, 7: 6}  # by valence electrons
TABLE_LADDER = (4e-5, 2e-5, 1e-5)
VALENCE_LADDER = (2e-4, 1e-4, 5e-5)
CORE_LADDER = (4e-4, 2e-4, 1e-4)


def table_job(atom, scale):
    line = next(line for line in published.SPLITTINGS if line['atom'] == atom)
    ncore, nelecas = int(line['ncore']), int(line['nelecas'])
    nroots = ROOTS[nelecas if ncore else nelecas - 2]
    cmin = tuple(scale * cmin for cmin in TABLE_LADDER)
    return Job(
        atom, f'unc-{line["basis"]}', int(line['orbitals_charge']), ncore, nelecas, nroots, cmin
    )


def splittings(job, paper=None):
    """Print an atom's rows; return the seconds, and whether each is within 1 cm^-1 or 0.3%."""
    result = job.result()
    levels = {level['label']: level for level in result['levels']}
    lines = [line for line in published.SPLITTINGS if line['atom'] == job.atom]
    agree = []
    for line, printed in zip(lines, paper or [float(line['paper']) for line in lines], strict=True):
        lower, upper = levels[line['lower']], levels[line['upper']]
        ours, error = (
            upper['excitation'] - lower['excitation'],
            math.hypot(upper['error'], lower['error']),
        )
        agree.append(abs(ours - printed) <= max(1, 0.003 * printed))
        row(
            job.atom, f'{line["lower"]} → {line["upper"]}', f'{ours:.2f} ± {error:.2f}',
            f'{printed:.2f}', 'yes' if agree[-1] else '**no**', line['experiment'],
            result['ndet'], f'{result["seconds"]:.0f}',
        )  # fmt: skip
    return result['seconds'], agree


def splittings_header():
    header('atom', 'levels', 'ours', 'paper', 'agrees', 'experiment', 'determinants', 'seconds')


def table(options):
    """The main table: Dirac-Coulomb-Breit, uncontracted triple zeta"""
    splittings_header()
    atoms = options.atoms or dict.fromkeys(line['atom'] for line in published.SPLITTINGS)
    seconds, agree = zip(
        *(splittings(table_job(atom, options.scale)) for atom in atoms), strict=True
    )
    agree = list(itertools.chain(*agree))
    print(f'\n{sum(agree)} of {len(agree)} agree; {sum(seconds):.0f} s in all.')


def tight_p(options):
    """With one tight p function"""
    splittings_header()
    for atom in options.atoms or published.LIGHT_ATOMS:
        exponent, paper, _ = published.LIGHT_ATOMS[atom]
        splittings(replace(table_job(atom, options.scale), tight_p=exponent), paper)


def carbon(options):
    """Carbon's intervals with the tight p function and without: tighter, and with no selection"""
    header('route', '3P0 → 3P1', 'with tight p', '3P1 → 3P2', 'with tight p', 'determinants')
    plain = table_job('C', options.scale / 8)
    exact = replace(plain, ncore=2, nelecas=4, cmin=(0.0,))
    for route, job in ((f'to cmin = {plain.cmin[-1]:g}', plain), ('full CI, 1s frozen', exact)):
        results = [j.result() for j in (job, replace(job, tight_p=published.LIGHT_ATOMS['C'][0]))]
        intervals = [np.diff([level['excitation'] for level in r['levels']]) for r in results]
        cells = [
            cell
            for before, after in zip(*intervals, strict=True)
            for cell in (f'{before:.2f}', f'{after:.2f} ({after / before - 1:+.1%})')
        ]
        row(route, *cells, results[1]['ndet'])


def quintuple_zeta(options):
    """Uncontracted cc-pV5Z"""
    splittings_header()
    for atom in options.atoms or published.LIGHT_ATOMS:
        job = replace(table_job(atom, 4 * options.scale), basis='unc-cc-pv5z')
        splittings(job, published.LIGHT_ATOMS[atom][2])


def bromine(options):
    """Bromine by basis: ours, with the paper's in brackets; experiment gives 3685.24"""
    header(
        'operator', 'basis', 'electrons', 'uncontracted', 'contracted', 'atomic spinors', 'seconds'
    )
    for (operator, basis), paper in published.BROMINE.items():
        for k, (ncore, ladder) in enumerate([(28, VALENCE_LADDER), (18, CORE_LADDER)]):
            cmin = tuple(options.scale * cmin for cmin in ladder)
            job = Job('Br', f'unc-{basis}', -1, ncore, 35 - ncore, 6, cmin, operator == 'Breit')
            results = [
                j.result() for j in (job, replace(job, basis=basis), replace(job, size_of=basis))
            ]
            cells = [
                '{excitation:.1f} ± {error:.1f}'.format(**result['levels'][1]) + f' [{printed[k]}]'
                for result, printed in zip(results, paper, strict=True)
            ]
            row(operator, basis, job.nelecas, *cells, f'{sum(r["seconds"] for r in results):.0f}')


def excited(result):
    return ', '.join(
        '{label} {excitation:.1f} ± {error:.1f}'.format(**level) for level in result['levels'][1:]
    )


def bromine_3d(options):
    """Bromine with 3d in uncontracted triple zeta, Dirac-Coulomb, to 3 cm^-1"""
    result = Job('Br', 'unc-cc-pvtz-dk', -1, 18, 17, 6, (), False, target_error=3).result()
    header('level', 'determinants', 'seconds')
    row(excited(result), result['ndet'], f'{result["seconds"]:.0f}')


def nitrogen(options):
    """Nitrogen's 2D levels by operator, and with 1s correlated"""
    header('operator', 'electrons', 'levels above 4S3/2', 'seconds')
    frozen = table_job('N', options.scale)
    for job in (frozen, replace(frozen, breit=False), replace(frozen, ncore=0, nelecas=7)):
        result = job.result()
        row(
            'Breit' if job.breit else 'Coulomb',
            job.nelecas,
            excited(result),
            f'{result["seconds"]:.0f}',
        )


def spread(options):
    """The members of a level solved apart, each in its own Omega block"""
    header('atom', 'level', 'spread', 'seconds')
    for atom in options.atoms or ('F', 'Cl', 'Ga', 'Br'):
        result = replace(table_job(atom, options.scale), wfnsym=(('1/2u', 2), ('3/2u', 1))).result()
        (level,) = [level for level in result['levels'] if level['spread'] is not None]
        row(atom, level['label'], f'{level["spread"]:.2f}', f'{result["seconds"]:.0f}')


def heavy_job(atom, basis, with_d, scale):
    """Average-of-configuration spinors of the neutral atom, up to 10 Hartree."""
    number = elements.charge(atom)
    core = 46 if number < 55 else 78
    valence, ncore = number - core, core - 10 * with_d
    cmin = tuple(scale * cmin for cmin in (CORE_LADDER if with_d else VALENCE_LADDER))
    return Job(
        atom,
        basis,
        0,
        ncore,
        number - ncore,
        ROOTS[valence],
        cmin,
        cutoff=10,
        open_shells=((valence - 2, 6),),
    )


def heavy_row(job, spinors):
    result = job.result()
    experiment = ', '.join(
        f'J={(n - 1) / 2:g} {energy}' for n, energy in published.HEAVY_ATOMS[job.atom]
    )
    row(
        job.atom,
        job.basis,
        spinors,
        job.nelecas,
        excited(result),
        experiment,
        f'{result["seconds"]:.0f}',
    )


def heavy_header():
    header('atom', 'basis', 'spinors', 'electrons', 'ours', 'experiment', 'seconds')


def tellurium(options):
    """Tellurium's 3P levels, Dirac-Coulomb-Breit"""
    heavy_header()
    valence = heavy_job('Te', 'dyall-v3z', False, options.scale)
    heavy_row(replace(valence, charge=-2, open_shells=()), 'Te2-')
    heavy_row(replace(valence, casscf=True, cutoff=None), 'CASSCF')
    for basis, with_d in (('dyall-v3z', False), ('dyall-v4z', False), ('dyall-cv3z', True)):
        heavy_row(heavy_job('Te', basis, with_d, options.scale), 'averaged')


def heavy_atoms(options):
    """Heavier atoms, Dirac-Coulomb-Breit, without and with the outer d shell"""
    heavy_header()
    for atom, with_d in itertools.product(options.atoms or ('I', 'Tl', 'Pb', 'Bi'), (False, True)):
        heavy_row(heavy_job(atom, 'dyall-v3z', with_d, options.scale), 'averaged')


def hydrogen_iodide(options):
    """HI from five points: Dirac-Coulomb, dyall-v2z, eight electrons, spinors below 10 Hartree"""
    lengths = np.array([1.51, 1.56, 1.61, 1.66, 1.71])
    cmin = tuple(options.scale * cmin for cmin in VALENCE_LADDER)
    jobs = [
        Job(f'I 0 0 0; H 0 0 {r}', 'dyall-v2z', 0, 46, 8, 1, cmin, False, cutoff=10.0)
        for r in lengths
    ]
    results = [job.result() for job in jobs]
    if len({result['ncas'] for result in results}) > 1:
        raise RuntimeError('a spinor crosses the cut-off, so the curve is not smooth')
    energies = [result['levels'][0]['energy'] for result in results]
    curve = np.polynomial.Polynomial.fit(1 / lengths, np.subtract(energies, energies[2]), 3)
    stationary = curve.deriv().roots().real
    inverse = stationary[np.argmin(abs(stationary - 1 / lengths[2]))]
    force_constant = curve.deriv(2)(inverse) * inverse**4 * nist.BOHR**2
    mass = nist.AMU2AU / (
        1 / elements.COMMON_ISOTOPE_MASSES[1] + 1 / elements.COMMON_ISOTOPE_MASSES[53]
    )
    header('', 'bond length in Å', 'harmonic frequency', 'seconds')
    frequency = np.sqrt(force_constant / mass) * nist.HARTREE2WAVENUMBER
    row(
        'ours',
        f'{1 / inverse:.4f}',
        f'{frequency:.0f}',
        f'{sum(r["seconds"] for r in results):.0f}',
    )
    row('experiment', *published.HYDROGEN_IODIDE, '')


PARTS = {
    part.__name__: part
    for part in (
        table,
        nitrogen,
        spread,
        tight_p,
        carbon,
        bromine,
        bromine_3d,
        tellurium,
        heavy_atoms,
        hydrogen_iodide,
        quintuple_zeta,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--parts', nargs='+', choices=PARTS, default=list(PARTS))
    parser.add_argument('--atoms', nargs='+', help='only these, in the parts that have several')
    parser.add_argument('--scale', type=float, default=1.0, help='a factor on every cmin')
    options = parser.parse_args()
    for name in options.parts:
        print(f'\n## {PARTS[name].__doc__}')
        PARTS[name](options)


if __name__ == '__main__':
    main()
