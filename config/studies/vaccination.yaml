report: {title: Whom to vaccinate first}
description: Who should get the doses of the first 45 days? The contact matrix is synthetic, and all values are illustrative.
model: sveiqhrd
time: {end: 365}
groups:
  labels: [child, adult, elder]
  contacts:
    # Synthetic contacts per day, made up so that they are mutual for the populations below.
    rows: participant
    values:
      child: {child: 8.0, adult: 4.5, elder: 0.5}
      adult: {child: 1.5, adult: 10.0, elder: 1.0}
      elder: {child: 0.5, adult: 3.0, elder: 2.0}
parameters:
  population: {child: 2e5, adult: 6e5, elder: 2e5}
  seeded: population / 1000
  beta: {value: 0.03, unit: "", description: chance of infection per contact}
  hospitalization: {child: 0.0005, adult: 0.004, elder: 0.04}
  delta: {child: 1e-6, adult: 1e-4, elder: 0.004}
  delta_h: {child: 5e-4, adult: 0.003, elder: 0.015}
  vaccination: 0
  supply: {value: 4000, unit: people/day, description: doses a day}
  first_doses: {value: supply * first, description: a group's daily doses until day 45}
  later_doses: {value: supply * population / 1e6, description: a group's daily doses from day 45}

# A rate of doses / S uses all the doses. Once fewer people are left than a day's doses, it stays at 1 a day.
interventions:
  priority: {set: {vaccination: "first_doses / max(S, first_doses, 1)"}, until: 45}
  everyone: {set: {vaccination: "later_doses / max(S, later_doses, 1)"}, from: 45}
scenarios:
  no priority: {parameters: {first: population / 1e6}}
  children first: {parameters: {first: {child: 1, adult: 0, elder: 0}}}
  adults first: {parameters: {first: {child: 0, adult: 1, elder: 0}}}
  elders first: {parameters: {first: {child: 0, adult: 0, elder: 1}}}

sweep:
  beta: {from: 0.018, to: 0.036, count: 19}
outcomes:
  deaths: final(D)
  infections: total(infection + breakthrough)
  peak_beds: {value: peak(H), description: patients in hospital at the peak}
  doses: total(vaccinate)
trajectories: {of: [H]}
