"""Writes outbreak.csv, the synthetic data that outbreak.yaml fits: python config/studies/outbreak_data.py

An SEIR outbreak is solved with SciPy, independently of epipipe, and its reported cases get negative binomial noise.
"""

import datetime
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

POPULATION, SIGMA, GAMMA, REPORTED = 1e6, 1 / 5.2, 0.2, 0.4
BETA, SEEDED, STRENGTH, MEASURES_DAY, DISPERSION = 0.6, 20, 0.6, 32, 30  # what the fit should find
START, DAYS = datetime.date(2024, 3, 1), 70


def change(t: float, state: np.ndarray) -> list[float]:
    S, E, I, _ = state
    infection = BETA * (1 - STRENGTH * (t >= MEASURES_DAY)) * S * I / POPULATION
    return [-infection, infection - SIGMA * E, SIGMA * E - GAMMA * I, SIGMA * E]


def table() -> str:
    initial = [POPULATION - SEEDED, 0, SEEDED, 0]
    onsets = solve_ivp(change, (0, DAYS), initial, t_eval=np.arange(DAYS + 1), rtol=1e-10, atol=1e-10).y[3]
    means = REPORTED * np.diff(onsets)
    counts = np.random.default_rng(1).negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))
    rows = [f"{START + datetime.timedelta(day)},{count}\n" for day, count in enumerate(counts, 1)]
    return "# Synthetic data, made by outbreak_data.py\ndate,new_cases\n" + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_name("outbreak.csv").write_text(table(), encoding="utf-8")
