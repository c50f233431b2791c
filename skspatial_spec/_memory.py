"""A nudge to the memory allocator."""

import numpy as np


def keep_freed_memory() -> None:
    """Free one large block, untouched, which teaches glibc's allocator to keep such memory.

    Otherwise it returns each temporary array to the system, and faulting them back in can double
    the time. It adapts to blocks of up to 32 MB. Other allocators ignore this.
    """
    np.empty(2**22 - 2**10)
