# Fit to case counts, then sweep from the fit. docs/fitting.md goes through this study.
report: {title: Going further against an outbreak}
description: How much further would measures have to go? An SEIR model fitted to synthetic case counts.
model: seir
time: {start: 2024-03-01, end: 240}
parameters:
  reported: 0.4                      # the share of cases that is counted, taken as known
  further: {value: 0, description: further cut in transmission}     # the fit runs at 0; the sweep varies it

interventions:
  measures: {multiply: {beta: 1 - strength}, from: measures_day}
  tightening: {multiply: {beta: 1 - further}, from: 2024-05-11}     # the day after the data end

fit:
  data: outbreak.csv                 # synthetic: made by outbreak_data.py
  date: date
  observe: {new_cases: reported * daily(onset)}
  parameters:
    beta: {from: 0.1, to: 3}
    seeded: {from: 1, to: 1000, scale: log}
    strength: {from: 0, to: 1}
    measures_day: {from: 2024-03-10, to: 2024-05-01}
  loss: negative_binomial

sweep:
  further: {from: 0, to: 0.4, count: 9}
uncertainty: {from: fit, samples: 200}
outcomes:
  peak_infectious: {value: peak(I), description: infectious at the peak}
  infections: total(infection)
trajectories: {of: [I], every: 2}
