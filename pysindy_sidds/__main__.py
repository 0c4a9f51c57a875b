"""Show PySINDy's default answer beside SIDDS's, on a noisy Lorenz trajectory.

This is the demo that ``python -m pysindy_sidds`` runs.
"""

import numpy as np
import pysindy as ps

from . import SIDDSOptimizer
from .systems import LORENZ, add_noise

# The standard deviation of the noise that is added to each state.
NOISE_LEVEL = 2.0


def main() -> None:
    """Print the true equations, those that each optimizer finds, and the noise that SIDDS left."""
    t, clean = LORENZ.trajectory()
    x = add_noise(clean, NOISE_LEVEL, seed=0)
    print(f"Lorenz, {len(t)} samples, noise of standard deviation {NOISE_LEVEL}. The truth:")
    for state, terms in LORENZ.equations.items():
        right_side = " + ".join(f"{value:.3f} {term}" for term, value in terms.items())
        print(f"({state})' = {right_side}")

    models = {
        "ps.SINDy()": ps.SINDy(),
        "ps.SINDy(optimizer=SIDDSOptimizer())": ps.SINDy(optimizer=SIDDSOptimizer()),
    }
    for call, model in models.items():
        try:
            model.fit(x, t=t, feature_names=LORENZ.names)
        except ValueError as failure:
            if isinstance(model.optimizer, SIDDSOptimizer):
                raise
            # PySINDy 2.0's own optimizers fail with recent scikit-learn. Ours does not.
            print(f"\n{call} fails with this scikit-learn ({failure}). PySINDy 2.1 mends that.")
            continue
        error = np.linalg.norm(model.coefficients() - LORENZ.coef())
        print(f"\n{call}: {model.complexity} terms, coefficient error {error:.3f}")
        model.print()

    # The last model is the one with our optimizer.
    noise_left = np.sqrt(np.mean((model.optimizer.denoised_ - clean) ** 2)) / NOISE_LEVEL
    print(f"Noise left in denoised_: {noise_left:.1%}")


if __name__ == "__main__":
    main()
