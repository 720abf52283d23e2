"""The peak memory beside max_memory, for 50 close roots: those of the iron atom's 3d6 4s2."""

from measuring import header, in_fresh_process, peak_megabytes, row

from pyscf import gto, icipt2_4c


def run(max_memory):
    mol = gto.M(atom='Fe', spin=4, basis='dyall-v2z', nucmod='G', verbose=0, max_memory=max_memory)
    mf = icipt2_4c.KRDHF(mol).run()
    ci = mf.ICIPT2_4C(ncore=18, ncas=42)
    try:
        ci.run(symmetry='D2h', wfnsym={'Ag': 50}, cmin=1.5e-3)
    except MemoryError as error:
        return '-', f'{peak_megabytes():.0f}', f'refused: {error}'
    return ci.ndet, f'{peak_megabytes():.0f}', f'{ci.e_tot.sum():.7f}'


if __name__ == '__main__':
    header('max_memory, MB', 'determinants', 'peak, MB', 'sum of the 50 energies')
    for limit in (4000, 700, 500, 300):
        row(limit, *in_fresh_process(run, limit))
