# The force of infection against I (Figure 1). The paper states neither beta0 nor alpha; these match its axes.
model: sepihr
parameters: {beta0: 4}
initial: {I: infectious}
time: {end: 0.01}
sweep:
  alpha: [0, 10, 100, 1000]
  infectious: {from: 0, to: 1, count: 401}
outcomes: {incidence: "at(infection / S, 0)"}
