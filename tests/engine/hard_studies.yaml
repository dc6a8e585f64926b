# Studies that strain error control. Each parameter under `ranges` is drawn log-uniformly.
sir:
  study: {model: sir, time: {end: 400}}
  ranges: {beta: [0.05, 5], gamma: [0.03, 1], seeded: [1e-3, 1e4]}
tiny_seed:
  study: {model: seir, time: {end: 2000}}
  ranges: {beta: [0.2, 3], gamma: [0.05, 0.5], sigma: [0.1, 2], seeded: [1e-40, 1e-3]}
slow_outbreak:
  study: {model: sir, parameters: {beta: gamma * (1 + excess), excess: 0.1}, time: {end: 20000}}
  ranges: {excess: [0.003, 0.3], gamma: [0.003, 0.3], seeded: [0.1, 1000]}
policy:
  study: {model: sveiqhrd, time: {end: 365}}
  ranges: {beta: [0.2, 1.5], quarantine: [0.003, 1], vaccination: [1e-4, 0.05], hospitalization: [0.002, 0.1]}
fifty_years:
  study: {model: sveiqhrd, time: {end: 18250}}
  ranges: {beta: [0.3, 1], quarantine: [0.003, 0.3], vaccination: [1e-4, 0.005], waning_r: [3e-4, 0.01]}
two_quarantines:
  study: {model: seiq1q2hr, time: {end: 365}}
  ranges: {q1: [0.003, 1], q2: [0.003, 1], eta: [0.05, 1]}
saturating:
  study: {model: sepihr, time: {end: 200}}
  ranges: {alpha: [1, 1e6], alpha_q: [1, 1e5], beta0: [2, 20]}
slow_demography:
  study: {model: seiqrd, time: {end: 20000}}
  ranges: {beta: [0.3, 3], sigma: [0.2, 2], theta: [0.02, 1]}
troughs:
  study:
    model:
      compartments: [S, I, R]
      infected: [I]
      parameters: {beta: 0.75, gamma: 0.25, waning: 5e-4}
      flows:
        infection: {from: S, to: I, rate: beta * I / N}
        recovery: {from: I, to: R, rate: gamma}
        wane: {from: R, to: S, rate: waning}
      initial: {S: 999990, I: 10}
    time: {end: 5000}
  ranges: {beta: [0.3, 3], waning: [2e-4, 0.03]}
measles:
  study:
    model: &measles
      compartments: [S, E, I, R]
      infected: [E, I]
      parameters: {beta: 3, mu: 5e-5, seasonality: 0.03}
      flows:
        birth: {to: S, total: mu * N}
        infection: {from: S, to: E, rate: beta * (1 + seasonality * cos(2 * pi * t / 365)) * I / N}
        onset: {from: E, to: I, rate: 1 / 8}
        recovery: {from: I, to: R, rate: 1 / 5}
        death: {from: [S, E, I, R], rate: mu}
      initial: {S: 70000, I: 100, R: 929900}
    parameters: {seasonality: 0}
    time: {end: 15000}
  ranges: {beta: [1.5, 4], mu: [3e-5, 1e-4]}
seasonal:
  study: {model: *measles, time: {end: 5000}}
  ranges: {beta: [2.5, 3.5], seasonality: [0.005, 0.08]}
stiff:
  study:
    model:
      compartments: [S, I, T, Q, R]
      infected: [I, T, Q]
      parameters: {beta: 0.45, readout: 1e4, waning: 0.01}
      flows:
        infection: {from: S, to: I, rate: beta * (I + T) / N}
        test: {from: I, to: T, rate: 0.05}
        result: {from: T, to: Q, rate: readout}
        recovery: {from: [I, Q], to: R, rate: 0.2}
        wane: {from: R, to: S, rate: waning}
      initial: {S: 99990, I: 10}
    time: {end: 1000}
  ranges: {beta: [0.1, 1], readout: [1, 1e7], waning: [1e-3, 0.05]}
chain:
  study:
    model:
      compartments: [S, I, A, B, C, D, F, G, H, R]
      infected: [I, A, B, C, D, F, G, H]
      parameters: {beta: 0.5, pace: 1}
      flows:
        infection: {from: S, to: A, rate: beta * I / N}
        a: {from: A, to: B, rate: pace}
        b: {from: B, to: C, rate: pace}
        c: {from: C, to: D, rate: pace}
        d: {from: D, to: F, rate: pace}
        f: {from: F, to: G, rate: pace}
        g: {from: G, to: H, rate: pace}
        h: {from: H, to: I, rate: pace}
        recovery: {from: I, to: R, rate: 0.2}
      initial: {S: 1e6, A: 3}
    time: {end: 400}
  ranges: {beta: [0.1, 3], pace: [0.2, 30]}
two_strains:
  study:
    model:
      compartments: [S, I, J, R, Z]
      infected: [I, J]
      parameters: {beta: 0.6, mutation: 1e-9, escape: 0.5}
      flows:
        infection: {from: S, to: I, rate: beta * I / N}
        variant: {from: S, to: J, rate: beta * J / N}
        reinfection: {from: R, to: J, rate: escape * beta * J / N}
        mutate: {from: I, to: J, rate: mutation}
        recovery: {from: I, to: R, rate: 0.2}
        clearance: {from: J, to: Z, rate: 0.2}
      initial: {S: 1e6, I: 10}
    time: {end: 700}
  ranges: {beta: [0.3, 1.5], mutation: [1e-20, 1e-4], escape: [0.2, 1]}
reservoir:
  study:
    model:
      compartments: [S, I, R, W]
      infected: [I]
      parameters: {beta: 1, decay: 0.1, waning: 0.002}
      flows:
        infection: {from: S, to: I, rate: beta * W / (W + 1e6)}
        shed: {to: W, total: I}
        clear: {from: W, rate: decay}
        recovery: {from: I, to: R, rate: 0.2}
        wane: {from: R, to: S, rate: waning}
      initial: {S: 1e5, I: 1}
    time: {end: 1500}
  ranges: {beta: [0.1, 10], decay: [0.03, 1], waning: [3e-4, 0.01]}
lethal:
  study:
    model:
      compartments: [S, I]
      infected: [I]
      parameters: {beta: 0.6, gamma: 0.2}
      flows:
        infection: {from: S, to: I, rate: beta * I / N}
        fatality: {from: I, rate: gamma}
      initial: {S: 1e6, I: 10}
    time: {end: 200}
  ranges: {beta: [0.1, 1], gamma: [0.05, 0.3]}
doses:
  study:
    model:
      compartments: [S, V, I, R]
      infected: [I]
      parameters: {beta: 0.4, doses: 5000}
      flows:
        infection: {from: S, to: I, rate: beta * I / N}
        vaccinate: {from: S, to: V, total: "min(doses, 10 * S)"}
        recovery: {from: I, to: R, rate: 0.2}
        wane: {from: V, to: S, rate: 0.002}
      initial: {S: 1e6, I: 10}
    time: {end: 365}
  ranges: {beta: [0.2, 1], doses: [1000, 5e4]}
lockdowns:
  study:
    model: sveiqhrd
    parameters: {level: 1000}
    time: {end: 500}
    interventions:
      lockdown: {multiply: {beta: 0.25}, when: H > level, release: H < level / 2, min_days: 14}
      campaign: {set: {vaccination: 2}, from: 300, until: 300.25}
  ranges: {beta: [0.4, 0.8], level: [20, 5000]}
ages:
  study:
    model: sveiqhrd
    groups:
      labels: [child, adult, elder, island]
      contacts: {rows: participant, values: [[9, 5, 0.6, 0], [2.5, 8, 1, 1e-6], [1.8, 6, 2, 0], [0, 1e-6, 0, 14]]}
    parameters:
      population: {child: 3e5, adult: 6e5, elder: 1e5, island: 6e5}
      seeded: {child: 0, adult: 100, elder: 0, island: 0}
    time: {end: 365}
  ranges: {beta: [0.02, 0.08], quarantine: [0.003, 0.5], vaccination: [1e-4, 0.02]}
