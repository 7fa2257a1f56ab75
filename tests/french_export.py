"""Writes runs as a French spreadsheet exports them, for the checks of the installed command."""

import sys
from pathlib import Path

import numpy as np

inputs = np.random.default_rng(0).normal([1500, 210, 12], [300, 10, 1], (2000, 3))
runs = np.c_[inputs, 2 * inputs[:, 0] / inputs[:, 2]]
lines = [
    "Campagne d'essais;;;;",
    "N°;Charge [kN];Module [GPa];Épaisseur [mm];Contrainte [MPa]",
    *(
        ";".join([str(number), *(f"{value:.2f}".replace(".", ",") for value in run)])
        for number, run in enumerate(runs, 1)
    ),
]
Path(sys.argv[1]).write_bytes("\r\n".join(lines).encode("cp1252"))
