"""Writes outbreak.csv, the synthetic data that outbreak.yaml fits: python config/studies/outbreak_data.py

Two waves of an SEIR epidemic are solved with SciPy, independently of epipipe. Transmission changes smoothly, so no
schedule matches it exactly. Cases and deaths are counted by week, after a delay, and with noise.
"""

import datetime
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

POPULATION, SIGMA, GAMMA, REPORTED = 5e6, 1 / 5.2, 0.2, 0.4
SEEDED, FATALITY, DISPERSION = 200, 0.006, 80  # what the fit should find
BETA_DAYS, BETAS = [0, 35, 63, 112, 168], [0.45, 0.42, 0.13, 0.15, 0.32]
START, WEEKS, STEP = datetime.date(2024, 3, 3), 32, 0.05


def beta(t: float) -> float:
    return np.interp(t, BETA_DAYS, BETAS)


def change(t: float, state: np.ndarray) -> list[float]:
    S, E, I, _ = state
    infection = beta(t) * S * I / POPULATION
    return [-infection, infection - SIGMA * E, SIGMA * E - GAMMA * I, SIGMA * E]


def weekly_onsets(mean: float, sd: float) -> np.ndarray:
    """As they are seen after a gamma delay."""
    times = np.linspace(0, 7 * WEEKS, round(7 * WEEKS / STEP) + 1)
    initial = [POPULATION - SEEDED, 0, SEEDED, 0]
    onsets = np.diff(solve_ivp(change, times[[0, -1]], initial, t_eval=times, rtol=1e-10, atol=1e-10).y[3])
    lags = 7 * np.arange(WEEKS + 1)[:, None] - (times[:-1] + STEP / 2)
    return np.diff(stats.gamma.cdf(lags, (mean / sd) ** 2, scale=sd**2 / mean) @ onsets)


def table() -> str:
    random = np.random.default_rng(1)
    cases = random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + REPORTED * weekly_onsets(5, 3)))
    deaths = random.poisson(FATALITY * weekly_onsets(18, 8))
    rows = [f"{START + datetime.timedelta(weeks=i + 1)},{cases[i]},{deaths[i]}\n" for i in range(WEEKS)]
    return "# Synthetic data, made by outbreak_data.py\nweek_ending,cases,deaths\n" + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_name("outbreak.csv").write_text(table(), encoding="utf-8")
