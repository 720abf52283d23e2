"""The names of states agree with characters computed from AO values and dense CI vectors."""

import dense
import numpy as np
import pytest
from point_groups import (
    USED_GROUPS,
    adapted,
    dhf,
    on_determinants,
    operation_matrix,
    reversal_matrix,
)
from pyscf.symm.param import CHARACTER_TABLE, OPERATOR_TABLE

from pyscf.icipt2_4c.symmetry.blocks import Block
from pyscf.icipt2_4c.symmetry.names import parse_label, state_label

ANGLE = 0.3


def operation(name, axes):
    """The rotation vector of one of PySCF's operators, and whether it is improper."""
    if name in ('E', 'i'):
        return np.zeros(3), name == 'i'
    return np.pi * axes['xyz'.index(name[-1])], name[0] == 's'


def name_from_characters(group, nelec, character):
    if group in ('SO3', 'Dooh', 'Coov'):
        twice = round(abs(np.angle(character('turn'))) / ANGLE * 2)
        parity = '' if group == 'Coov' else {1: 'g', -1: 'u'}[round(character('i').real)]
        if twice:
            return (f'{twice}/2' if twice % 2 else str(twice // 2)) + parity
        return '0' + parity + {1: '+', -1: '-'}[round(character('sy').real)]
    if nelec % 2:
        centred = 'i' in OPERATOR_TABLE[group]
        return 'E1/2' + ({1: 'g', -1: 'u'}[round(character('i').real)] if centred else '')
    found = [character(name) for name in OPERATOR_TABLE[group]]
    (name,) = [row[0] for row in CHARACTER_TABLE[group] if np.allclose(row[1:], found)]
    return name


@pytest.mark.parametrize('nelec', [2, 3, 4])
@pytest.mark.parametrize('group', USED_GROUPS)
def test_labels_agree_with_characters(group, nelec):
    mean_field, spinors, _ = adapted(dhf(group), 2, 8 if group == 'SO3' else 10)
    system, labels, mo = mean_field.system, spinors.labels, spinors.active
    determinants = dense.occupations(len(labels), nelec)
    eri = dense.spinor_eri(system.mol, mo, 'gaunt')
    hamiltonian = dense.matrix(mo.conj().T @ system.hcore @ mo, eri, determinants)
    reversal = on_determinants(reversal_matrix(system, mo), determinants)
    operations = {name: operation(name, spinors.axes) for name in OPERATOR_TABLE.get(group, ['sy'])}
    if group in ('SO3', 'Dooh', 'Coov'):
        operations = {'sy': operation('sy', spinors.axes), 'turn': (ANGLE * spinors.axes[2], False)}
    if group in ('SO3', 'Dooh'):
        operations['i'] = operation('i', spinors.axes)
    matrices = {
        name: on_determinants(operation_matrix(system, mo, spinors.origin, *turn), determinants)
        for name, turn in operations.items()
    }

    rows = np.array(determinants)
    sums = zip(
        labels.additive[rows].sum(1), np.bitwise_xor.reduce(labels.bits[rows], 1), strict=True
    )
    blocks = [labels.block(*total) for total in sums]
    seen = set()
    for block in set(blocks):
        basis = np.eye(len(blocks))[:, [block == other for other in blocks]]
        sectors = {0: basis}
        if nelec % 2 == 0 and block == labels.conjugate(block):
            sectors = {1: basis}
            if labels.real:
                signs, vectors = np.linalg.eigh((basis.T @ reversal @ basis).real)
                sectors = {
                    s: basis @ vectors[:, s * signs > 0] for s in (1, -1) if any(s * signs > 0)
                }
        for s, sector in sectors.items():
            energies, vectors = np.linalg.eigh(sector.T @ hamiltonian @ sector)
            state = sector @ vectors[:, 0]
            assert abs(hamiltonian @ state - energies[0] * state).max() < 1e-9
            characters = {name: state.conj() @ matrix @ state for name, matrix in matrices.items()}
            label = state_label(group, nelec, block, s)
            assert label == name_from_characters(group, nelec, characters.get)
            assert parse_label(group, nelec, label) == (max(block, labels.conjugate(block)), s)
            seen.add(label)
    if nelec % 2 == 0 and group in CHARACTER_TABLE:
        assert seen == {row[0] for row in CHARACTER_TABLE[group]}


def test_labels_may_be_written_in_any_case():
    assert parse_label('d2h', 2, ' b1G ') == parse_label('D2h', 2, 'B1g')
    assert parse_label('Cs', 2, "A''") == parse_label('Cs', 2, 'A"')
    assert parse_label('Dooh', 5, '15/2u') == (Block(15, 1), 0)


@pytest.mark.parametrize(
    ('group', 'nelec', 'label', 'valid'),
    [
        ('C2v', 2, 'E1/2', 'A1, A2, B1, B2'),
        ('D2h', 3, 'Ag', 'E1/2g, E1/2u'),
        ('Coov', 2, '1/2', r'0\+, 0-, 1, 2, \.\.\.'),
        ('Dooh', 3, '3/2', '1/2g, 1/2u, 3/2g'),
    ],
)
def test_a_wrong_label_gets_the_list_of_right_ones(group, nelec, label, valid):
    with pytest.raises(ValueError, match=valid):
        parse_label(group, nelec, label)
