# From data to policy: fit two waves, forecast, and compare measures. docs/forecasting.md goes through this study.
report: {title: Acting on a second wave}
description: How strong must measures be against a second wave? An SEIR model fitted to synthetic cases and deaths.
model: seir
time: {start: 2024-03-03, end: 2025-01-05}
parameters:
  population: 5e6
  cut: {value: 0.3, description: cut in transmission}

fit:
  data: outbreak.csv                 # synthetic: made by outbreak_data.py
  until: 2024-09-15                  # the later weeks are held out, and score the forecast
  observe:
    cases: 0.4 * since_last(delayed(onset, 5, 3))
    deaths: {value: "fatality * since_last(delayed(onset, 18, 8))", loss: poisson}
  loss: negative_binomial
  parameters:
    beta: {from: 0.02, to: 2, every: 14}
    seeded: {from: 1, to: 1e4, scale: log}
    fatality: {lognormal: {mean: 0.01, sd: 0.005}}
  bootstrap: 200
forecast: {days: 28}

interventions:
  measures: {multiply: {beta: 1 - cut}, from: 2024-09-16}
scenarios:
  carry on: {interventions: []}
  measures: {}
  strict measures: {parameters: {cut: 0.5}}
uncertainty: {from: fit, samples: 200}
outcomes:
  peak_infectious: {value: peak(I), description: infectious at the peak}
  deaths: {value: "fatality * total(delayed(onset, 18, 8))", description: deaths}
trajectories: {of: [I, Rt], every: 2}
