"""The relaxation step: how much of the constraint's violation any step could remove."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .kkt.direct_back_end import Reduced
from .kkt.linearization import Linearization
from .kkt.subproblem import Subproblem

# The paper's β, as a share of the weight that one measurement has.
TIKHONOV = 1e-2


def relax_subproblem(sub: Subproblem) -> Subproblem:
    """The subproblem with -A p in place of h, for the relaxation step p that nearly minimizes h + A p.

    As in the paper, p is found for the coefficients first and then for the state, whose
    L lacks d ranks per run and so gets a small Tikhonov term. The KKT step then aims at
    A d = A p rather than at A d = -h, which may have no solution.
    """
    corner = Reduced(
        *sub.space.reduce(sub.parts.sum(Linearization.KWK), sub.parts.sum(_slope)), 0.0, 0.0
    )
    return replace(
        sub, parts=sub.parts.map(_relaxed, -sub.space.directions @ corner.solve(corner.gradient))
    )


def _slope(part: Linearization) -> Floats:
    return part.KT(part.weight * part.h)


def _relaxed(part: Linearization, dc: Floats) -> Linearization:
    dz = part.response(_regularized(part).factor(), part.h + part.K(dc))
    return replace(part, h=-part.change(dc, dz))


def _regularized(part: Linearization) -> Linearization:
    """The block with M replaced by β I."""
    identity = {0: np.broadcast_to(TIKHONOV / part.block.envelope.T**2, part.jacobian.shape[1:])}
    block = replace(
        part.block, diagonals=identity, sawtooth_gram=np.zeros_like(part.block.sawtooth_gram)
    )
    return replace(part, block=block, noise=part.scale)
