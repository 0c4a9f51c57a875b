"""Textbook polynomial systems, each sampled 500 times and fitted with a cubic library."""

from pysindy_sidds.systems import System

Equation = dict[str, float]


def _system(name: str, start: tuple[float, ...], duration: float, **equations: Equation) -> System:
    return System(name, equations, start, duration / 500, 500)


REGULAR = [
    # Growth, and decay to a fixed point.
    _system("Exponential growth", (0.5,), 8, x={"x": 0.35}),
    _system("Charging capacitor", (0.1,), 6, x={"1": 2, "x": -0.8}),
    _system("Logistic growth", (0.3,), 10, x={"x": 0.9, "x^2": -0.09}),
    _system("Fall with drag", (0,), 8, x={"1": 9.81, "x^2": -0.02}),
    _system("Damped oscillator", (2, 0), 20, x={"y": 1}, y={"x": -2.5, "y": -0.3}),
    _system(
        "Competing species", (0.1, 0.3), 12,
        x={"x": 3, "x^2": -1, "x y": -2}, y={"y": 2, "x y": -1, "y^2": -1},
    ),
    _system(
        "Coupled springs", (1, 0, -0.3, 0.5), 30,
        x={"y": 1}, y={"x": -2, "y": -0.1, "z": 1}, z={"w": 1}, w={"x": 1.5, "z": -3},
    ),
    # Bistable.
    _system("Pitchfork", (0.05,), 8, x={"x": 1, "x^3": -0.5}),
    _system("Allee effect", (1.15,), 6, x={"x": -0.8, "x^2": 1, "x^3": -0.2}),
    _system("Double well", (1.8, 0.5), 25, x={"y": 1}, y={"x": 1, "y": -0.2, "x^3": -1}),
    # Cycles.
    _system("Lotka-Volterra", (6, 1), 20, x={"x": 1, "x y": -0.5}, y={"y": -1.5, "x y": 0.4}),
    _system("Van der Pol", (0.2, 0), 25, x={"y": 1}, y={"x": -1, "y": 1.5, "x^2 y": -1.5}),
    _system("Rayleigh", (0.1, 0.2), 30, x={"y": 1}, y={"x": -1, "y": 1, "y^3": -1 / 3}),
    _system(
        "FitzHugh-Nagumo", (-1, 1), 25,
        x={"x": 3, "y": 3, "x^3": -1}, y={"1": 0.2 / 3, "x": -1 / 3, "y": -0.2 / 3},
    ),
    # Terms of high degree.
    _system(
        "Hopf normal form", (0.1, 0), 25,
        x={"x": 0.25, "y": -1.5, "x^3": -1, "x y^2": -1},
        y={"x": 1.5, "y": 0.25, "x^2 y": -1, "y^3": -1},
    ),
    _system("Cubic oscillator", (2, 0), 15, x={"x^3": -0.1, "y^3": 2}, y={"x^3": -2, "y^3": -0.1}),
    _system("Duffing", (-2, -2), 12, x={"y": 1}, y={"x": -1, "y": -0.1, "x^3": -5}),
    _system(
        "Henon-Heiles", (0, 0.42, 0.1, 0.2), 60,
        x={"y": 1}, y={"x": -1, "x z": -2}, z={"w": 1}, w={"z": -1, "x^2": -1, "z^2": 1},
    ),
    # Reactions and epidemics.
    _system("Dimerization", (2,), 10, x={"x^2": -0.6}),
    _system("Brusselator", (1, 1), 25, x={"1": 1, "x": -4, "x^2 y": 1}, y={"x": 3, "x^2 y": -1}),
    _system(
        "Selkov glycolysis", (1, 1), 50,
        x={"x": -1, "y": 0.08, "x^2 y": 1}, y={"1": 0.6, "y": -0.08, "x^2 y": -1},
    ),
    _system(
        "Schnakenberg", (1, 0.5), 40,
        x={"1": 0.1, "x": -1, "x^2 y": 1}, y={"1": 0.5, "x^2 y": -1},
    ),
    _system("Consecutive reactions", (1, 0), 10, x={"x": -0.9}, y={"x": 0.9, "y": -0.35}),
    _system("SIR epidemic", (0.99, 0.01), 60, x={"x y": -0.5}, y={"y": -0.12, "x y": 0.5}),
    _system(
        "SEIR epidemic", (0.98, 0.02, 0), 80,
        x={"x z": -0.9}, y={"y": -0.25, "x z": 0.9}, z={"y": 0.25, "z": -0.15},
    ),
    _system(
        "Endemic SIR", (0.9, 0.02), 100,
        x={"1": 0.02, "x": -0.02, "x y": -1}, y={"y": -0.27, "x y": 1},
    ),
]  # fmt: skip
# The first three are fast for their sampling.
CHAOTIC = [
    _system(
        "Lorenz", (-8, 8, 27), 25,
        x={"x": -10, "y": 10}, y={"x": 28, "y": -1, "x z": -1}, z={"z": -8 / 3, "x y": 1},
    ),
    _system(
        "Chen", (-3, 2, 20), 15,
        x={"x": -35, "y": 35}, y={"x": -7, "y": 28, "x z": -1}, z={"z": -3, "x y": 1},
    ),
    _system(
        "Rossler", (-6, 5, 0.1), 75,
        x={"y": -1, "z": -1}, y={"x": 1, "y": 0.2}, z={"1": 0.2, "z": -5.7, "x z": 1},
    ),
    _system(
        "Halvorsen", (-5, 0, 0), 15,
        x={"x": -1.4, "y": -4, "z": -4, "y^2": -1},
        y={"x": -4, "y": -1.4, "z": -4, "z^2": -1},
        z={"x": -4, "y": -4, "z": -1.4, "x^2": -1},
    ),
    _system(
        "Sprott B", (1, 0.5, 0.2), 50,
        x={"y z": 1}, y={"x": 1, "y": -1}, z={"1": 1, "x y": -1},
    ),
    _system(
        "Moore-Spiegel", (0.2, 0, 0), 20,
        x={"y": 1}, y={"z": 1}, z={"x": -6, "y": 14, "z": -1, "x^2 y": -20},
    ),
]  # fmt: skip
TEXTBOOK = REGULAR + CHAOTIC
