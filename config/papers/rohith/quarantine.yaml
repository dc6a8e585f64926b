# R0 near 2 without quarantine (Figure 9), and with a constant or an adaptive rate (Figures 10 and 11).
model: sepihr
time: {end: 150}
scenarios:
  without: {parameters: {beta0: 1, Kq0: 0, KI: 0}}
  constant: {parameters: {}}
  adaptive: {parameters: {alpha: 1e4, alpha_q: 1e4}}
outcomes: {first_Kq: "at(Kq, 0)", peak_Kq: peak(Kq), final_Kq: final(Kq)}
trajectories: {of: [E, P, I, H, R, Kq], every: 0.25}
analysis: {equilibria: true}
