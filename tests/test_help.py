"""help() on each public class tells the truth, and the manual names the same things."""

import ast
import re
from pathlib import Path

import pytest

from pyscf import gto, icipt2_4c

DOCS = Path(__file__).parents[1] / 'docs'
PAGES = {
    'ICIPT2_4C': 'api.md',
    'CASSCF': 'casscf.md',
    'FCISolver': 'solvers.md',
    'SpinorFCISolver': 'solvers.md',
    'KRDHF': 'mean-fields.md',
    'KRX2C': 'mean-fields.md',
    'KRX2CAMF': 'mean-fields.md',
}
# Accepted for PySCF's sake and without effect, or PySCF's own.
NOT_LISTED = {
    'mol',
    'davidson_only',
    'level_shift',
    'lindep',
    'max_space',
    'pspace_size',
    'threads',
}


def described(cls):
    """Each name in the docstring's lists, with the text of its default."""
    entries = re.findall(r'^ {8}(\w+(?:, \w+)*)(?: \((.*?)\))?:', cls.__doc__, re.MULTILINE)
    entries += re.findall(r'^ {4}(\w+(?:, \w+)*)(?: \((.*?)\))?: ', cls.__doc__, re.MULTILINE)
    return {name: default for names, default in entries for name in names.split(', ')}


def fresh(cls):
    mol = gto.M(atom='He', verbose=0)
    if cls is icipt2_4c.CASSCF:
        return cls(icipt2_4c.KRDHF(mol), 2, 2)
    return cls(icipt2_4c.KRDHF(mol) if cls is icipt2_4c.ICIPT2_4C else mol)


def test_every_public_class_has_a_page():
    classes = {name for name in icipt2_4c.__all__ if isinstance(getattr(icipt2_4c, name), type)}
    assert classes == set(PAGES)


@pytest.mark.parametrize('name', PAGES)
def test_help_lists_every_setting_and_result_with_its_true_default(name):
    cls = getattr(icipt2_4c, name)
    listed, instance = described(cls), fresh(cls)
    ours = [base for base in cls.__mro__ if base.__module__.startswith(icipt2_4c.__name__)]
    keys = set().union(*(vars(base).get('_keys', ()) for base in ours))
    assert keys - NOT_LISTED <= set(listed)
    compared = 0
    for setting, text in listed.items():
        try:
            default = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            continue  # a result, or a default in words
        assert getattr(instance, setting) == default, setting
        compared += 1
    assert compared >= 7


@pytest.mark.parametrize('name', PAGES)
def test_the_manual_names_what_help_names(name):
    page = (DOCS / PAGES[name]).read_text()
    missing = [
        key for key in described(getattr(icipt2_4c, name)) if not re.search(rf'\b{key}\b', page)
    ]
    assert not missing
