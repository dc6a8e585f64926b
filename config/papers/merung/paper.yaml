title: Merung, Langi and Tumilaar, a SEIQR model with vaccination

numbers:
  - {quantity: R0 for Table 4, published: "1.442803286", study: equilibria, at: {scenario: table_4}, value: R0}
  - {quantity: Disease-free S, published: "0.3978743906", study: equilibria, value: disease_free_S}
  - quantity: R0 for Table 3
    published: "0.0021938"
    study: equilibria
    at: {scenario: table_3}
    value: R0
    why: The paper's formula gives the computed value for Table 3. Both are far below 1, so its conclusion stands.
  - quantity: R0 in Table 5 at theta = 0.2, sigma1 = sigma2 = 0.3
    published: "4.6306"
    study: table-5
    at: {theta: 0.2, sigma1: 0.3}
    value: R0
    why: &table_5 >-
      Table 5 does not follow from the paper's formula for R0, which gives the computed value; only its scaling with
      theta does. By the formula, R0 is below 1 in all nine cases.
  - quantity: R0 in Table 5 at theta = 0.2, sigma1 = sigma2 = 0.5
    published: "0.1406"
    study: table-5
    at: {theta: 0.2, sigma1: 0.5}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.2, sigma1 = sigma2 = 0.7
    published: "0.0488"
    study: table-5
    at: {theta: 0.2, sigma1: 0.7}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.5, sigma1 = sigma2 = 0.3
    published: "1.9200"
    study: table-5
    at: {theta: 0.5, sigma1: 0.3}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.5, sigma1 = sigma2 = 0.5
    published: "0.0583"
    study: table-5
    at: {theta: 0.5, sigma1: 0.5}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.5, sigma1 = sigma2 = 0.7
    published: "0.0202"
    study: table-5
    at: {theta: 0.5, sigma1: 0.7}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.7, sigma1 = sigma2 = 0.3
    published: "1.3811"
    study: table-5
    at: {theta: 0.7, sigma1: 0.3}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.7, sigma1 = sigma2 = 0.5
    published: "0.0419"
    study: table-5
    at: {theta: 0.7, sigma1: 0.5}
    value: R0
    why: *table_5
  - quantity: R0 in Table 5 at theta = 0.7, sigma1 = sigma2 = 0.7
    published: "0.01456"
    study: table-5
    at: {theta: 0.7, sigma1: 0.7}
    value: R0
    why: *table_5

figures:
  figure-2:
    caption: With Table 3 (R0 = 0.008) infection dies out. The paper's initial fractions add up to 1.47.
    panels:
      - y_label: Fraction of the population
        lines: [{study: equilibria, at: {scenario: table_3}, y: [S, E, I, Q, R]}]
  figure-3:
    caption: With Table 4 (R0 = 1.44) the solution goes to the endemic state.
    panels:
      - y_label: Fraction of the population
        lines: [{study: equilibria, at: {scenario: table_4}, y: [S, E, I, Q, R]}]
  figure-4:
    caption: The nine cases of Table 5. The text does not say what its figure plots, so these are I and R0.
    columns: 2
    panels:
      - {title: theta = 0.2, y_label: I, lines: [{study: table-5, at: {theta: 0.2}, each: sigma1, y: I}]}
      - {title: theta = 0.5, y_label: I, lines: [{study: table-5, at: {theta: 0.5}, each: sigma1, y: I}]}
      - {title: theta = 0.7, y_label: I, lines: [{study: table-5, at: {theta: 0.7}, each: sigma1, y: I}]}
      - {title: R0, x_label: theta (1/day), y_label: R0, lines: [{study: table-5, each: sigma1, x: theta, y: R0}]}
