"""Which scikit-learn kernels can serve as models."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.gaussian_process import kernels
from sklearn.gaussian_process.kernels import Kernel

from .._families.hyperparameters import (
    Hyperparameters,
    is_constant,
    is_limited,
    is_periodic,
    leaves,
    parts,
)


def check_kernel(kernel: Kernel) -> Kernel:
    for leaf, _ in leaves(kernel):
        if isinstance(leaf, kernels.ConstantKernel) and isinstance(
            leaf.constant_value, BaseEstimator
        ):
            raise ValueError(
                f"A kernel took the model {leaf.constant_value!r} for a number. Write model + "
                "kernel, with the model first, or use Sum or Product from skspatial_spec.models."
            )
        if isinstance(leaf, kernels.CompoundKernel):
            raise ValueError("A CompoundKernel is for several outputs. Give one of its kernels.")
    for leaf, _ in leaves(kernel):
        if not leaf.is_stationary():
            raise _not_stationary(leaf)
    if is_constant(kernel):
        raise ValueError(
            f"The kernel {kernel} is a constant, which only stands for the mean. Multiply it by "
            "another, such as Matern(), or add WhiteKernel()."
        )
    return kernel


def _not_stationary(kernel: Kernel) -> ValueError:
    return ValueError(
        f"The kernel {kernel} is not stationary: its covariance depends on where two cells lie, "
        "and not only on their offset. Leave it out, and give any trend as "
        "detrender=OLSDetrender(degree)."
    )


def describe(kernel: Kernel) -> str:
    """Its formula without the starting values, which a reader would take for estimates."""
    if own := [part for part, _ in parts(kernel)]:
        if isinstance(kernel, kernels.Sum):
            return " + ".join(map(describe, own))
        loose = kernels.Sum if len(own) > 1 else kernels.KernelOperator | kernels.Exponentiation
        texts = [f"({describe(p)})" if isinstance(p, loose) else describe(p) for p in own]
        return " * ".join(texts) if len(own) > 1 else f"{texts[0]} ** {kernel.exponent}"
    shown = kernel.get_params(deep=False)
    for h in kernel.hyperparameters:
        if not h.fixed and h.n_elements == 1:
            shown.pop(h.name, None)
        if not is_limited(h):
            shown.pop(f"{h.name}_bounds", None)
    arguments = (f"{name}={value!r}" for name, value in shown.items())
    return f"{type(kernel).__name__}({', '.join(arguments)})"


def _n_lengths(leaf: Kernel) -> int:
    sizes = (h.n_elements for h in leaf.hyperparameters if h.name.endswith("length_scale"))
    return max(sizes, default=1)


def kernel_axes(kernel: Kernel) -> int:
    """The number of axes that a kernel implies, or else 2."""
    return 1 if is_periodic(kernel) else max(2, *(_n_lengths(leaf) for leaf, _ in leaves(kernel)))


def check_axes(kernel: Kernel, ndim: int) -> None:
    points = np.arange(3.0 * ndim).reshape(3, ndim) ** 2 / 10
    for leaf, _ in leaves(kernel):
        if _n_lengths(leaf) not in (1, ndim):
            raise ValueError(
                f"The kernel {leaf} has {_n_lengths(leaf)} length scales, but the data have {ndim} "
                "axes longer than one. Give one for each of those axes, in order, or one for all."
            )
        if isinstance(leaf, kernels.ExpSineSquared) and ndim > 1:
            raise ValueError(
                "ExpSineSquared is a covariance on one axis only: on more it is not positive "
                "definite. For a season in a cube, use Separable(space, kernel), or a detrender."
            )
        # A subclass may inherit is_stationary without being so.
        if not np.allclose(leaf(points + 7), leaf(points), 1e-6, 0, equal_nan=True):
            raise _not_stationary(leaf)


def check_free_scale(own: Hyperparameters) -> None:
    """Another model multiplies its part by a free scale, which would undo limits on a variance."""
    if names := own.limited_amplitudes():
        raise ValueError(
            f"As a part of another model, a kernel has a free scale, so its {names[0]} cannot "
            "be fixed or bounded. Leave that at its default, or write the whole as one kernel."
        )
