title: Darti et al., a SEIQRD model with standard incidence (doi:10.28919/cmbn/7822)

numbers:
  - {quantity: R0, published: "3.0245", study: endemic, value: R0}
  - {quantity: Endemic S, published: "8795.7718", study: endemic, value: endemic_S}
  - {quantity: Endemic E, published: "50.6799", study: endemic, value: endemic_E}
  - {quantity: Endemic I, published: "4.6976", study: endemic, value: endemic_I}
  - {quantity: Endemic Q, published: "38.5049", study: endemic, value: endemic_Q}
  - {quantity: Endemic R, published: "17713.0407", study: endemic, value: endemic_R}
  - {quantity: Disease-free S, published: "35200", study: endemic, value: disease_free_S}
  - {quantity: R0 at sigma = 2, published: "0.8233", study: disease-free, at: {scenario: quarantine}, value: R0}
  - quantity: R0 at theta = 1.2
    published: "0.8233"
    study: disease-free
    at: {scenario: recovery}
    value: R0
    why: The paper repeats its value for sigma = 2. R0 is still below 1, so its conclusion stands.
  - quantity: beta at the forward bifurcation
    published: "0.2314"
    study: endemic
    value: forward_beta
    why: R0 is proportional to beta, and the paper's own R0 is 3.0245 at beta = 1.7, which puts R0 = 1 at 0.5621.

figures:
  figure-2:
    caption: Forward bifurcation at R0 = 1, as beta varies.
    panels:
      - {bifurcation: {study: endemic, parameter: beta, show: I}}
  figure-3:
    caption: At R0 = 3.02 the solution spirals into the endemic state.
    columns: 3
    panels:
      - {y_label: People, lines: [{study: endemic, y: S}]}
      - {lines: [{study: endemic, y: E}]}
      - {lines: [{study: endemic, y: I}]}
      - {y_label: People, lines: [{study: endemic, y: Q}]}
      - {lines: [{study: endemic, y: R}]}
      - {lines: [{study: endemic, y: D}]}
  figure-4:
    caption: With sigma = 2 (R0 = 0.82) the solution goes to the disease-free state.
    columns: 2
    panels:
      - y_label: People
        lines: [{study: disease-free, at: {scenario: quarantine}, y: [S, R, D]}]
      - x_range: [0, 400]
        lines: [{study: disease-free, at: {scenario: quarantine}, y: [E, I, Q]}]
  figure-5:
    caption: With theta = 1.2 (R0 = 0.99) the solution goes to the disease-free state.
    columns: 2
    panels:
      - y_label: People
        lines: [{study: disease-free, at: {scenario: recovery}, y: [S, R, D]}]
      - x_range: [0, 400]
        lines: [{study: disease-free, at: {scenario: recovery}, y: [E, I, Q]}]
