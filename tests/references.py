"""Reference values, and the problems that they belong to.

The values come from an independent solver (uniformisation, with Richardson extrapolation in time). They are
good to about 1e-6 relative, and those under "optimal_path" to about 1e-4.
"""

import json
from pathlib import Path

import popswitch_nb as ps

ROWS = json.loads(Path(__file__).with_name("reference_values.json").read_text(encoding="utf-8"))


def row_id(row):
    given = ("N", "f0", "threshold", "epsilon", "omega", "amplitude", "duration", "coupling", "wave")
    return row.get("name") or "-".join(str(row[key]) for key in given if key in row)


def periodic_problem(row):
    """The model and environment of a "periodic" or "optimal_path" row; an action does not depend on N."""
    model = ps.Verhulst(row.get("N", 200), row["f0"])
    wave = model.sinusoid if row["wave"] == "sinusoid" else model.square_wave
    return model, wave(epsilon=row["epsilon"], omega=row["omega"], coupling=row["coupling"])


def pulse_problem(row):
    pulse = ps.Pulse(amplitude=row["amplitude"], duration=row["duration"], coupling=row["coupling"])
    return ps.Verhulst(row["N"], row["f0"]), pulse


def own_problem(row):
    def function(expression):
        return eval(f"lambda q: {expression}", {})

    birth, death, coupling = function(row["birth"]), function(row["death"]), row["coupling"]
    model = ps.BirthDeath(row["N"], birth, death, start=row["start"], threshold=row["threshold"])
    if isinstance(coupling, dict):
        coupling = ps.Coupling(**{name: function(gain) for name, gain in coupling.items()})
    if "times" in row:
        return model, ps.Tabulated(row["times"], row["values"], period=row["period"], coupling=coupling)
    return model, ps.Sinusoid(amplitude=row["amplitude"], omega=row["omega"], coupling=coupling)
