# The quarantine rate against I (Figure 2). The paper does not state alpha; these values match its axes.
model: sepihr
initial: {I: infectious}
time: {end: 0.01}
sweep:
  alpha_q: [0, 0.1, 0.2, 0.3]
  infectious: {from: 0, to: 1, count: 101}
outcomes: {rate: "at(Kq, 0)"}
