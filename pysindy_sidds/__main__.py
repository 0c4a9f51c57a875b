"""``python -m pysindy_sidds``: PySINDy's default answer beside SIDDS's, on a noisy Lorenz trajectory."""

import numpy as np
import pysindy as ps

from . import SIDDSOptimizer
from .systems import LORENZ, add_noise


def main() -> None:
    t, clean = LORENZ.trajectory()
    sigma = 2.0
    x = add_noise(clean, sigma, seed=0)
    print(f"Lorenz, {len(t)} samples, noise of standard deviation {sigma}. The truth:")
    for state, terms in LORENZ.equations.items():
        print(f"({state})' = " + " + ".join(f"{value:.3f} {term}" for term, value in terms.items()))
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
    left = np.sqrt(np.mean((model.optimizer.denoised_ - clean) ** 2)) / sigma
    print(f"Noise left in denoised_: {left:.1%}")


if __name__ == "__main__":
    main()
