"""The open-shell molecules of the benchmarks, with idealised geometries in Angstrom."""

from dataclasses import dataclass

import numpy as np

from pyscf import gto


def linear(metal, ligand, distance, count=2):
    return [(metal, (0, 0, 0)), (ligand, (0, 0, distance)), (ligand, (0, 0, -distance))][
        : count + 1
    ]


def ring(ligand, distance, count, polar=90, start=0):
    """Equal ligands at one angle to the z axis, in degrees."""
    theta, angles = np.radians(polar), np.radians(start) + 2 * np.pi * np.arange(count) / count
    directions = (
        np.sin(theta) * np.cos(angles),
        np.sin(theta) * np.sin(angles),
        np.full(count, np.cos(theta)),
    )
    return [(ligand, tuple(distance * unit)) for unit in np.transpose(directions)]


def centred(metal, *rings):
    return [(metal, (0, 0, 0)), *(atom for each in rings for atom in each)]


def octahedron(metal, ligand, distance):
    return linear(metal, ligand, distance) + ring(ligand, distance, 4)


def tetrahedron(metal, ligand, distance, polar=None):
    polar = polar or np.degrees(np.arccos(3**-0.5))
    return centred(
        metal, ring(ligand, distance, 2, polar), ring(ligand, distance, 2, 180 - polar, 90)
    )


def waters(sites, seed=None):
    """Waters with their oxygens at these places and hydrogens pointing away; twisted if seeded."""
    random, atoms = np.random.default_rng(seed), []
    for _, place in sites:
        oxygen = np.array(place) + (0 if seed is None else random.normal(scale=0.04, size=3))
        outward = oxygen / np.linalg.norm(oxygen)
        across = np.cross(outward, [0, 0, 1] if seed is None else random.normal(size=3))
        across /= np.linalg.norm(across)
        atoms += [
            ('O', oxygen),
            *(('H', oxygen + 0.59 * outward + 0.77 * s * across) for s in (1, -1)),
        ]
    return atoms


ANTIPRISM = ring('O', 2.37, 4, 57) + ring('O', 2.37, 4, 123, 45)


@dataclass(frozen=True)
class Molecule:
    atoms: list
    charge: int
    open_shells: dict
    ligand_basis: str = 'cc-pvdz'
    metal_basis: str = 'dyall-v2z'

    def build(self, **settings):
        basis = {'default': self.ligand_basis, self.atoms[0][0]: self.metal_basis}
        settings = {'nucmod': 'G', 'verbose': 0, 'spin': None, **settings}
        return gto.M(atom=self.atoms, basis=basis, charge=self.charge, **settings)


_SKEW = [
    ('F', (1.9, 0, 0.1)),
    ('O', (-0.9, 1.7, 0)),
    ('H', (-1.3, 2.4, 0.5)),
    ('F', (-1, -1.6, -0.3)),
]
_BRIDGE = ring('F', 1.2, 2, start=90)
COMPLEXES = {
    'TiCl3': Molecule(centred('Ti', ring('Cl', 2.2, 3)), 0, {'Ti 3d': 1}),
    'VO': Molecule(linear('V', 'O', 1.59, 1), 0, {'V 3d': 2, 'V 4s': 1}),
    'CrF3': Molecule(centred('Cr', ring('F', 1.73, 3, 97)), 0, {'Cr 3d': 3}),
    'MnF2': Molecule(centred('Mn', ring('F', 1.8, 2, 75)), 0, {'Mn 3d': 5}),
    'FeCl4 2-': Molecule(tetrahedron('Fe', 'Cl', 2.3), -2, {'Fe 3d': 6}),
    'FeF2OH': Molecule(centred('Fe', _SKEW), 0, {'Fe 3d': 5}, metal_basis='cc-pvdz-dk'),
    'CoCl2': Molecule(linear('Co', 'Cl', 2.11), 0, {'Co 3d': 7}),
    'NiF6 4-': Molecule(octahedron('Ni', 'F', 2.0), -4, {'Ni 3d': 8}),
    'CuCl4 2-': Molecule(tetrahedron('Cu', 'Cl', 2.23, 65), -2, {'Cu 3d': 9}),
    'Cu2F4': Molecule([*ring('Cu', 1.45, 2), *ring('F', 3.18, 2), *_BRIDGE], 0, {'Cu 3d': 18}),
    'ReF6': Molecule(octahedron('Re', 'F', 1.83), 0, {'Re 5d': 1}),
    'CeCl3': Molecule(centred('Ce', ring('Cl', 2.569, 3)), 0, {'Ce 4f': 1}),
    'NdF3': Molecule(centred('Nd', ring('F', 2.09, 3, 100)), 0, {'Nd 4f': 3}),
    'DyO+': Molecule(linear('Dy', 'O', 1.74, 1), 1, {'Dy 4f': 9}),
    'YbF2OH': Molecule(centred('Yb', _SKEW), 0, {'Yb 4f': 13}),
    'ThO': Molecule(linear('Th', 'O', 1.84, 1), 0, {'Th 6d': 1, 'Th 7s': 1}),
    'UO2+': Molecule(linear('U', 'O', 1.76), 1, {'U 5f': 1}),
    'PuO2 2+': Molecule(linear('Pu', 'O', 1.67), 2, {'Pu 5f': 2}),
}  # fmt: skip
NPF6 = Molecule(octahedron('Np', 'F', 1.981), 0, {'Np 5f': 1}, 'dyall-v2z')
DYSPROSIUM = Molecule(centred('Dy', waters(ANTIPRISM, seed=1)), 3, {'Dy 4f': 9})
# The same ion with D4h symmetry, for large bases.
CUBE = Molecule(
    centred('Dy', waters(ring('O', 2.4, 4, 55) + ring('O', 2.4, 4, 125))), 3, {'Dy 4f': 9}
)
