"""A made-up cell on a made-up cycler, stepped by hand so that it checks the lab's own circuit."""

import numpy as np
import pandas as pd

CAPACITY_AH, OHMIC, BRANCHES, ACTIVATION_K = 3.0, 0.02, ((0.01, 8.0), (0.015, 150.0)), 2500.0
OCV = ([0, 0.1, 0.5, 1], [2.8, 3.4, 3.7, 4.15])


def write_test(path, soc, steps, temp_c=25.0):
    """`steps` are of amps drawn, seconds, and seconds a row. Discharge is negative in the file, as is usual."""
    rng, held, now = np.random.default_rng(0), np.zeros(2), 0.0
    factor = np.exp(ACTIVATION_K * (1 / (temp_c + 273.15) - 1 / 298.15))
    ohms, taus = np.array(BRANCHES).T
    rows = []
    for amps, seconds, step_s in [(0, 3, 1), *steps]:
        for _ in range(round(seconds / step_s)):
            now, soc = now + step_s, soc - amps * step_s / 3600 / CAPACITY_AH
            held += (amps * ohms * factor - held) * (1 - np.exp(-step_s / taus))
            volts = np.interp(soc, *OCV) - amps * OHMIC * factor - held.sum() + rng.normal(0, 2e-4)
            rows.append((now, round(volts, 5), -amps, temp_c))
    columns = ["Test Time (s)", "Voltage (V)", "Current (A)", "Temperature (C)"]
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
    return path


def write_tests():
    """The files that the manual's example fits, and `drive.csv` to check by."""
    pulse = [(6, 18, 0.25), (0, 200, 1)]
    write_test("drive.csv", 0.9, [(5, 120, 2), (0, 60, 2), (-2, 40, 2)] * 12)
    return [
        write_test("slow.csv", 1, [(0.15, 72_000, 120), (0, 3600, 120), (-0.15, 72_000, 120)]),
        write_test("pulse.csv", 0.5, pulse),
        write_test("cold-pulse.csv", 0.8, pulse, 5.0),
        write_test("1c.csv", 1, [(3, 3500, 10)]),
    ]
