"""Textbook models with constants, typed as text."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Model:
    """The `hidden` states are not measured, and the starts of the `known` ones are given."""

    name: str
    equations: dict[str, str]
    parameters: dict[str, float]
    start: tuple[float, ...]
    duration: float
    hidden: str = ""
    known: str = ""

    @cached_property
    def expressions(self) -> list[sympy.Expr]:
        """By SymPy's own reader, so that the truth owes nothing to the package's."""
        names = {name: sympy.Symbol(name) for name in (*self.equations, *self.parameters)}
        return [sympy.sympify(text, names | {"max": sympy.Max}) for text in self.equations.values()]

    @property
    def is_polynomial(self) -> bool:
        return all(e.is_polynomial(*map(sympy.Symbol, self.equations)) for e in self.expressions)

    def simulator(self, t: np.ndarray, tolerance: float):
        """Make a function of the parameters and the start that gives the state at `t`.

        It gives NaN if it cannot.
        """
        symbols = [[*map(sympy.Symbol, names)] for names in (self.equations, self.parameters)]
        rates = sympy.lambdify(symbols, self.expressions, "numpy")

        def simulate(parameters: np.ndarray, start: np.ndarray) -> np.ndarray:
            calls = iter(range(100 * len(t) * len(start)))

            def slope(_: float, x: np.ndarray) -> list[float]:
                next(calls)
                return rates(x, parameters)

            try:
                with np.errstate(all="ignore"):
                    path = solve_ivp(
                        slope, t[[0, -1]], start, "LSODA", t, rtol=tolerance, atol=1e-3 * tolerance
                    )
            except StopIteration:
                path = None
            return path.y.T if path and path.success else np.full((len(t), len(start)), np.nan)

        return simulate


def _model(
    name: str,
    equations: str,
    parameters: str,
    start: tuple[float, ...],
    duration: float,
    **rest: str,
) -> Model:
    pairs = (line.split("' = ") for line in equations.split("; "))
    values = {
        name: float(value) for name, value in (pair.split("=") for pair in parameters.split())
    }
    return Model(name, dict(pairs), values, start, duration, **rest)


POLYNOMIAL = [
    _model("Logistic growth", "N' = r*N*(1 - N/K)", "r=0.8 K=120", (4,), 12),
    _model("Newton's cooling", "T' = -k*(T - room)", "k=0.2 room=21", (85,), 20),
    _model("Damped spring", "x' = v; v' = -(k*x + c*v)/2", "k=5 c=0.4", (1, 0), 20),
    _model(
        "Lotka-Volterra", "x' = a*x - b*x*y; y' = c*x*y - d*y",
        "a=1 b=0.5 c=0.4 d=1.5", (6, 1), 20,
    ),
    _model("Van der Pol", "x' = v; v' = mu*(1 - x**2)*v - w**2*x", "mu=1.5 w=1", (0.5, 0), 20),
    _model(
        "FitzHugh-Nagumo", "V' = c*(V - V**3/3 + R); R' = -(V - a + b*R)/c",
        "a=0.2 b=0.2 c=3", (-1, 1), 20,
    ),
    _model("Brusselator", "x' = A - (B + 1)*x + x**2*y; y' = B*x - x**2*y", "A=1 B=3", (1, 1), 20),
    _model(
        "SIR, cases only", "S' = -b*S*I; I' = b*S*I - g*I",
        "b=0.0005 g=0.12", (990, 10), 60, hidden="S", known="S I",
    ),
    _model(
        "SEIR, without E", "S' = -b*S*I; E' = b*S*I - a*E; I' = a*E - g*I", "b=0.9 a=0.25 g=0.15",
        (0.98, 0.02, 0), 60, hidden="E",
    ),
    _model(
        "Oral dose", "G' = -ka*G; C' = ka*G/V - ke*C",
        "ka=1.5 ke=0.1 V=0.5", (4, 0), 24, hidden="G", known="G C",
    ),
    _model(
        "Two compartments", "c' = -(k10 + k12)*c + k21*p; p' = k12*c - k21*p",
        "k10=0.3 k12=0.8 k21=0.4", (10, 0), 15, hidden="p", known="p",
    ),
    _model(
        "Duffing, position only", "x' = v; v' = -a*x - c*v - b*x**3",
        "a=1 c=0.15 b=2", (2, 0), 20, hidden="v",
    ),
    _model(
        "Predator unseen", "x' = a*x - x*y; y' = c*x*y - d*y",
        "a=1 c=0.4 d=1.5", (6, 0.5), 20, hidden="y",
    ),
]  # fmt: skip
CHAOTIC = [
    _model(
        "Lorenz", "x' = s*(y - x); y' = x*(r - z) - y; z' = x*y - b*z",
        "s=10 r=28 b=2.667", (-8, 8, 27), 7.5,
    ),
    _model(
        "Rossler", "x' = -y - z; y' = x + a*y; z' = b + z*(x - c)",
        "a=0.2 b=0.2 c=5.7", (-6, 5, 0.1), 40,
    ),
    _model(
        "Lorenz, without z", "x' = s*(y - x); y' = x*(r - z) - y; z' = x*y - b*z",
        "s=10 r=28 b=2.667", (-8, 8, 27), 6, hidden="z",
    ),
    _model(
        "Thomas", "x' = a*sin(y) - b*x; y' = a*sin(z) - b*y; z' = a*sin(x) - b*z",
        "a=1 b=0.19", (1, 0, -2), 90,
    ),
    _model(
        "Chua", "x' = a*(y - n*x + m*(abs(x + 1) - abs(x - 1))); y' = x - y + z; z' = -b*y",
        "a=9 b=14.3 m=0.214 n=0.286", (0.7, 0, 0), 20,
    ),
    _model(
        "Hastings-Powell",
        "x' = x*(1 - x) - a*x*y/(1 + b*x); y' = a*x*y/(1 + b*x) - c*y*z/(1 + 2*y) - 0.4*y; "
        "z' = c*y*z/(1 + 2*y) - d*z",
        "a=5 b=3 c=0.1 d=0.01", (0.8, 0.15, 9.8), 200,
    ),
]  # fmt: skip
OTHERS = [
    _model("Michaelis-Menten", "S' = -V*S/(K + S)", "V=1.2 K=3", (10,), 20),
    _model("Gompertz growth", "N' = r*N*log(K/N)", "r=0.4 K=50", (1,), 15),
    _model("Richards growth", "N' = r*N*(1 - (N/K)**n)", "r=0.6 K=10 n=2", (0.3,), 12),
    _model("Von Bertalanffy growth", "m' = a*m**(2/3) - b*m", "a=1.5 b=0.5", (0.5,), 30),
    _model("Reaction of unknown order", "c' = -k*c**n", "k=0.3 n=1.6", (4,), 12),
    _model("Torricelli's tank", "h' = -k*sqrt(max(h, 0))", "k=0.3", (4,), 16),
    _model("Fall with drag", "v' = g - c*v*abs(v)", "g=9.81 c=0.02", (-30,), 10),
    _model(
        "Radiative cooling", "T' = -k*(T - 290)**1.25 - e*(T/1000)**4",
        "k=0.01 e=30", (1200,), 60,
    ),
    _model("Pendulum", "q' = w; w' = -g*sin(q) - c*w", "g=9.8 c=0.25", (2.5, 0), 10),
    _model(
        "Pendulum, angle only", "q' = w; w' = -g*sin(q) - c*w",
        "g=9.8 c=0.25", (2.5, 0), 10, hidden="w",
    ),
    _model("Dry friction", "x' = v; v' = -k*x - F*sign(v)", "k=4 F=0.25", (2, 0), 18),
    _model(
        "Monod batch", "X' = mu*X*S/(K + S) - d*X; S' = -mu*X*S/(K + S)/Y",
        "mu=0.8 K=2 d=0.1 Y=0.5", (0.1, 10), 15,
    ),
    _model(
        "Monod, biomass only", "X' = mu*X*S/(K + S); S' = -mu*X*S/(K + S)/Y", "mu=0.8 K=5 Y=0.5",
        (0.1, 10), 12, hidden="S", known="X S",
    ),
    _model(
        "Rosenzweig-MacArthur", "x' = r*x*(1 - x/K) - a*x*y/(h + x); y' = e*a*x*y/(h + x) - d*y",
        "r=1 K=6 a=1 h=1.5 e=0.6 d=0.3", (3, 1), 60,
    ),
    _model(
        "Toggle switch", "x' = a/(1 + y**n) - x; y' = b/(1 + x**n) - y",
        "a=4 b=3 n=2.5", (4, 4.5), 12,
    ),
    _model(
        "Repressilator",
        "x' = a/(1 + z**n) - d*x; y' = a/(1 + x**n) - d*y; z' = a/(1 + y**n) - d*z",
        "a=10 n=3 d=1", (1, 0.2, 4), 15,
    ),
    _model(
        "Arrhenius reactor", "c' = -k*c*exp(E*(1 - 1/T)); T' = q*k*c*exp(E*(1 - 1/T)) - h*(T - 1)",
        "k=0.1 E=8 q=0.5 h=0.15", (1, 1), 15,
    ),
    _model("Kepler orbit", "r' = v; v' = L**2/r**3 - GM/r**2", "L=1.1 GM=1", (0.9, 0), 30),
    _model(
        "Two tanks, lower only", "x' = q - a*sqrt(x); y' = a*sqrt(x) - b*sqrt(y)",
        "q=0.3 a=0.4 b=0.3", (6, 0.5), 50, hidden="x", known="x",
    ),
    _model(
        "Wilson-Cowan", "E' = -E + 1/(1 + exp(4 - a*E + b*I)); I' = -I + 1/(1 + exp(7 - c*E))",
        "a=14 b=12 c=14", (0.6, 0.1), 20,
    ),
]  # fmt: skip
MODELS = POLYNOMIAL + CHAOTIC + OTHERS
