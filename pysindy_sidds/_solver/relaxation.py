"""The relaxation step: how much of the constraint's violation any step could remove."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .direct import Reduced
from .kkt import Subproblem
from .linear import Linear

# The paper's β, as a share of the weight that one measurement has.
TIKHONOV = 1e-2


def irreducible(sub: Subproblem) -> Floats:
    """h + A p, for the relaxation step p that nearly minimizes it.

    As in the paper, p is found for the coefficients first and then for the state, whose
    L lacks d ranks per run and so gets a small Tikhonov term. The KKT step then aims at
    A d = A p rather than at A d = -h, which may have no solution.
    """
    weight = sub.weight
    corner = Reduced(*sub.space.reduce(np.sum([p.KWK() for p in sub.parts], axis=0), sub.KT(weight * sub.h)), 0.0, 0.0)
    left = sub.h - sub.K(sub.space.directions @ corner.solve(corner.gradient))
    factors = [_regularized(part).factor() for part in sub.parts]
    return left - sub.apply(Linear.L, sub.solve(factors, sub.apply(Linear.LT, weight * left)))


def _regularized(part: Linear) -> Linear:
    """The block with M replaced by β I."""
    identity = {0: np.broadcast_to(TIKHONOV / part.block.envelope.T**2, part.jacobian.shape[1:])}
    block = replace(part.block, diagonals=identity, sawtooth_gram=np.zeros_like(part.block.sawtooth_gram))
    return replace(part, block=block, noise=part.scale)
