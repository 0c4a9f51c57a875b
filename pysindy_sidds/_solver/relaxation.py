"""Take the paper's relaxation step, which finds how much of the violation a step could remove.

The discrete equations have more rows than the state can satisfy, so A d = -h may have no solution
d. When its method asks for that, the SQP loop relaxes each subproblem here before it solves it.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .kkt.direct_back_end import Reduced
from .kkt.linearization import Linearization
from .kkt.subproblem import Subproblem

# This is the paper's β, as a share of the weight that one measurement has.
TIKHONOV = 1e-2


def relax_subproblem(sub: Subproblem) -> Subproblem:
    """Put -A p in place of h, where the relaxation step p nearly minimizes h + A p.

    As in the paper, p is found for the coefficients first and then for the state, whose L lacks d
    ranks per run and so gets a small Tikhonov term. The KKT step then aims at A d = A p rather
    than at A d = -h.
    """
    hessian, gradient = sub.space.reduce(
        sub.parts.sum(Linearization.KWK), sub.parts.sum(_compute_coefficient_gradient)
    )
    regression = Reduced(hessian, gradient, gain=0.0, logdet=0.0)
    dc = -sub.space.directions @ regression.solve(gradient)
    return replace(sub, parts=sub.parts.map(_relax_part, dc))


def _compute_coefficient_gradient(part: Linearization) -> Floats:
    """Return Kᵀ W h, half the gradient of the violation by the coefficients, on one worker."""
    return part.KT(part.weight * part.h)


def _relax_part(part: Linearization, dc: Floats) -> Linearization:
    """Find the state's part of p, given the coefficients' part `dc`, and put -A p in place of h."""
    factor = _replace_data_by_tikhonov_term(part).factor()
    dz = part.solve_for_state(factor, part.h + part.K(dc))
    return replace(part, h=-part.predict_change(dc, dz))


def _replace_data_by_tikhonov_term(part: Linearization) -> Linearization:
    """Return the linearization with β I in place of M, in the units of the equations."""
    diagonal = np.broadcast_to(TIKHONOV / part.block.envelope.T**2, part.jacobian.shape[1:])
    no_sawtooth = np.zeros_like(part.block.sawtooth_gram)
    block = replace(part.block, diagonals={0: diagonal}, sawtooth_gram=no_sawtooth)
    return replace(part, block=block, noise=part.scale)
