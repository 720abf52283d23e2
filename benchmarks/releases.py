"""Runs a benchmark's function in a fresh process, with this tree's package or another release's."""

import json
import os
import subprocess
import sys
from pathlib import Path

_CALL = """
import importlib, json, sys
module, name, arguments = json.loads(sys.argv[1])
print('\\n' + json.dumps(getattr(importlib.import_module(module), name)(*arguments)))
"""


def add_option(parser):
    parser.add_argument('--beside', metavar='FOLDER', help="holds another release's built `pyscf`")


def call(release, function, *arguments):
    """The result of a function that takes and returns JSON. For this tree, ``release`` is None."""
    script = Path(function.__code__.co_filename).resolve()
    folders = [*([str(Path(release).resolve())] if release else []), str(script.parent)]
    command = [sys.executable, '-c', _CALL, json.dumps([script.stem, function.__name__, arguments])]
    environment = os.environ | {'PYTHONPATH': os.pathsep.join(folders)}
    run = subprocess.run(
        command, cwd=script.parent, env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(run.stdout.splitlines()[-1])
