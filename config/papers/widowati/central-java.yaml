# The model fitted afresh to the paper's period. The paper prints neither its data nor how they map to compartments;
# here the active cases are I + Q2 + H, and those of 2 April start in H.
model: seiq1q2hr
parameters: {at_risk: 1e6, exposed: 100}
initial: {S: at_risk, E: exposed, I: 0, Q1: 0, Q2: 0, H: 35101, R: 127668}
time: {start: 2021-04-02, end: 2021-10-05}
trajectories: {of: [I, Q2, H, R, daily(fatality)], every: 1}
fit:
  data: jawa_tengah_2021.csv
  date: Date
  where: {Location: Jawa Tengah}
  observe: {Total Active Cases: I + Q2 + H, Total Recovered: R, New Deaths: daily(fatality)}
  weights: {Total Active Cases: 1, Total Recovered: 0.025, New Deaths: 1e4}   # about 1 / variance, relative to the first
  parameters:
    beta2: {from: 1e-9, to: 1e-5, scale: log}
    nu: {from: 0.01, to: 1, scale: log}
    gamma: {from: 0.005, to: 0.5, scale: log}
    mu2: {from: 1e-4, to: 0.1, scale: log}
    at_risk: {from: 1e5, to: 3.6e7, scale: log}
    exposed: {from: 1, to: 1e5, scale: log}
  bootstrap: 0
