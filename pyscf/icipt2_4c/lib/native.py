"""The compiled kernel, in the build that this processor runs fastest."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

from .._processor import HAS_AVX2

if TYPE_CHECKING:
    from .. import _kernel as kernel
elif HAS_AVX2 and not os.environ.get('ICIPT2_4C_BASELINE'):
    kernel = importlib.import_module('.._kernel_avx2', __package__)
else:
    try:
        kernel = importlib.import_module('.._kernel', __package__)
    except ModuleNotFoundError:
        raise ImportError(
            '`make example` has built the kernel for processors with AVX2 alone; `make install` '
            'adds the baseline kernel'
        ) from None

__all__ = ['kernel']
