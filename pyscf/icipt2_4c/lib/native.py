"""The compiled kernel, in the build that this processor runs fastest."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

from .. import _kernel as kernel

if not TYPE_CHECKING and kernel.has_avx2() and not os.environ.get('ICIPT2_4C_BASELINE'):
    kernel = importlib.import_module('.._kernel_avx2', __package__)

__all__ = ['kernel']
