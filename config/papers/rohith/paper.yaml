title: Rohith 2021, protective and hospital quarantine (doi:10.1101/2021.01.08.21249467)

# Compartments are fractions of 5 million people, so `5 * E` is in millions.
numbers:
  - quantity: beta0 at R0 = 1 without quarantine, sigma = 1/5
    published: "0.45"
    study: bilinear
    value: threshold_beta0
  - quantity: beta0 at R0 = 1 without quarantine, sigma = 1/7
    published: "0.45"
    study: inhibited
    value: threshold_beta0
    why: The paper gives one threshold for both figures. It belongs to Figure 4's sigma = 1/5; Figure 5 has 1/7.
  - quantity: beta0 at R0 = 1 with Kq0 = KI = 0.5
    published: "4.16"
    study: thresholds
    at: {Kq0: 0.5, KI: 0.5}
    value: threshold_beta0
  - quantity: R0 at beta0 = 8.3
    published: "2"
    study: quarantine
    at: {scenario: constant}
    value: R0
  - quantity: Steady E without quarantine, millions
    published: "1"
    study: quarantine
    at: {scenario: without}
    value: 5 * endemic_E
  - quantity: Steady I without quarantine, millions
    published: "0.5"
    study: quarantine
    at: {scenario: without}
    value: 5 * endemic_I
  - quantity: Steady R without quarantine, millions
    published: "0.2"
    study: quarantine
    at: {scenario: without}
    value: 5 * endemic_R
    why: &recovered >-
      As printed, the equation for R loses people and drives R negative. Ours conserves them and leaves the other five
      equations as printed. Neither gives the published levels of R.
  - quantity: Steady E with quarantine, millions
    published: "0.32"
    study: quarantine
    at: {scenario: constant}
    value: 5 * endemic_E
    why: &steady All four published levels lie 4% to 5% below the equilibrium that the paper's own formulas give.
  - quantity: Steady I with quarantine, millions
    published: "0.057"
    study: quarantine
    at: {scenario: constant}
    value: 5 * endemic_I
    why: *steady
  - quantity: Steady P with quarantine, millions
    published: "0.54"
    study: quarantine
    at: {scenario: constant}
    value: 5 * endemic_P
    why: *steady
  - quantity: Steady H with quarantine, millions
    published: "0.41"
    study: quarantine
    at: {scenario: constant}
    value: 5 * endemic_H
    why: *steady
  - quantity: Steady R with quarantine, millions
    published: "0.4"
    study: quarantine
    at: {scenario: constant}
    value: 5 * endemic_R
    why: *recovered
  - quantity: Steady E with adaptive quarantine, millions
    published: "0.125"
    study: quarantine
    at: {scenario: adaptive}
    value: 5 * endemic_E
  - quantity: Steady I with adaptive quarantine, millions
    published: "0.022"
    study: quarantine
    at: {scenario: adaptive}
    value: 5 * endemic_I
  - quantity: Steady P with adaptive quarantine, millions
    published: "0.29"
    study: quarantine
    at: {scenario: adaptive}
    value: 5 * endemic_P
  - quantity: Steady H with adaptive quarantine, millions
    published: "0.2"
    study: quarantine
    at: {scenario: adaptive}
    value: 5 * endemic_H
  - quantity: Adaptive Kq at its peak
    published: "0.75"
    study: quarantine
    at: {scenario: adaptive}
    value: peak_Kq
  - quantity: Adaptive Kq at the end
    published: "0.7"
    study: quarantine
    at: {scenario: adaptive}
    value: final_Kq
  - quantity: R0 formula with the current Kq, at the start
    published: "2"
    study: quarantine
    at: {scenario: adaptive}
    value: sigma * beta0 / ((mu + sigma + first_Kq) * (mu + gamma + KI))
  - quantity: R0 formula with the current Kq, at the end
    published: "1.55"
    study: quarantine
    at: {scenario: adaptive}
    value: sigma * beta0 / ((mu + sigma + final_Kq) * (mu + gamma + KI))
    why: The paper gives this level roughly; its own final Kq of 0.7 gives the computed value.
  - quantity: R0 at the bifurcation when alpha > 0
    published: "1.3"
    study: inhibited
    value: forward_beta0_R0
    why: >-
      alpha lowers prevalence but cannot move the threshold, as the paper's Theorem 2 shows. On the scale of Figure 4
      the endemic branch stays close to 0, which can look like a later bifurcation.
  - quantity: Ratio of P to I in Kerala, 170,000 to 260
    published: "650"
    study: kerala-rates
    value: endemic_P / endemic_I
    why: &observation >-
      With the stated rates, P stays near 14 times I, so both curves cannot come from these equations. Kerala's count
      is of people under observation, most of whom were never infected.
  - quantity: Peak of active cases in Kerala, data
    published: "262"
    study: kerala-pool
    observed: active
    value: observed_peak
    why: &source The paper took its data from the state's health service; ours sum the districts on the state's dashboard.
  - quantity: Day of that peak, from 30 January 2020
    published: "66"
    study: kerala-pool
    observed: active
    value: observed_peak_day
    why: *source
  - quantity: Peak of active cases in Kerala, model
    published: "263"
    study: kerala-pool
    value: peak_I
    why: &unstated The paper states neither beta0 nor the initial state. Ours are fitted, with the size of the pool at risk.
  - quantity: Day of the model's peak
    published: "64"
    study: kerala-pool
    value: day_I
    why: *unstated
  - quantity: Peak of P in Kerala, model
    published: "1.7e5"
    study: kerala-pool
    value: peak_P
    why: *observation

figures:
  figure-1:
    caption: The force of infection, for beta0 = 4. The paper does not state these values; ours match its axes.
    columns: 2
    panels:
      - title: alpha = 0
        x_label: I
        y_label: 1/day
        lines: [{study: incidence, at: {alpha: 0}, x: infectious, y: incidence}]
      - title: alpha = 10
        x_label: I
        y_label: 1/day
        lines: [{study: incidence, at: {alpha: 10}, x: infectious, y: incidence}]
      - title: alpha = 100
        x_label: I
        y_label: 1/day
        lines: [{study: incidence, at: {alpha: 100}, x: infectious, y: incidence}]
      - title: alpha = 1000
        x_label: I
        y_label: 1/day
        lines: [{study: incidence, at: {alpha: 1000}, x: infectious, y: incidence}]
  figure-2:
    caption: The adaptive quarantine rate. The paper does not state alpha; our values match its axes.
    panels:
      - {x_label: I, y_label: Kq (1/day), lines: [{study: adaptive-rate, each: alpha_q, x: infectious, y: rate}]}
  figure-4:
    caption: Forward bifurcation without quarantine, at alpha = 0 and sigma = 1/5.
    panels:
      - {bifurcation: {study: bilinear, parameter: beta0, show: I}}
  figure-5:
    caption: At alpha = 10,000 and sigma = 1/7, prevalence is far lower but the bifurcation stays at R0 = 1.
    panels:
      - {bifurcation: {study: inhibited, parameter: beta0, show: I}}
  figure-6:
    caption: R0 = 1.25 and alpha = 0. The paper's figure stops at day 200; this one goes on to the equilibrium.
    panels:
      - {y_label: Millions, lines: [{study: bilinear, y: [5 * E, 5 * I], label: [E, I]}]}
  figure-7:
    caption: R0 = 1.25 and alpha = 10,000. Infection settles at a low level; in the paper's figure it dies out.
    panels:
      - {y_label: Millions, lines: [{study: inhibited, y: [5 * E, 5 * I], label: [E, I]}]}
  figure-8:
    caption: The transmission rate at which R0 = 1.
    panels:
      - x_label: Kq (1/day)
        y_label: beta0 (1/day)
        lines: [{study: thresholds, each: KI, x: Kq0, y: threshold_beta0}]
  figure-9:
    caption: Without quarantine, at beta0 = 1 (R0 = 1.96). R follows the equation that conserves people.
    panels:
      - y_label: Millions
        lines: [{study: quarantine, at: {scenario: without}, y: [5 * E, 5 * I, 5 * R], label: [E, I, R]}]
  figure-10:
    caption: With quarantine, at beta0 = 8.3 (R0 = 2.00). Solid for a constant rate, dotted for the adaptive one.
    columns: 2
    panels:
      - y_label: Millions
        lines:
          - {study: quarantine, at: {scenario: constant}, y: [5 * E, 5 * I], label: [E, I]}
          - study: quarantine
            at: {scenario: adaptive}
            y: [5 * E, 5 * I]
            label: [E adaptive, I adaptive]
            dotted: true
      - y_label: Millions
        lines:
          - {study: quarantine, at: {scenario: constant}, y: [5 * P, 5 * H, 5 * R], label: [P, H, R]}
          - study: quarantine
            at: {scenario: adaptive}
            y: [5 * P, 5 * H, 5 * R]
            label: [P adaptive, H adaptive, R adaptive]
            dotted: true
  figure-11:
    caption: The adaptive quarantine rate during the run of Figure 10, and the R0 formula with that rate.
    columns: 2
    panels:
      - {x_label: I (millions), lines: [{study: quarantine, at: {scenario: adaptive}, x: 5 * I, y: Kq}]}
      - x_label: Kq (1/day)
        lines:
          - study: quarantine
            at: {scenario: adaptive}
            x: Kq
            y: sigma * beta0 / ((mu + sigma + Kq) * (mu + gamma + KI))
            label: R0 with the current Kq
  figure-12:
    caption: Active cases in Kerala, 2020, to which both models are fitted. Data from the Government of Kerala.
    panels:
      - y_label: People
        lines:
          - {study: kerala-pool, observed: active}
          - {study: kerala-pool, y: population * I, label: a fitted pool at risk}
          - {study: kerala, y: population * I, label: all 35 million}
  figure-13:
    caption: Under observation at home in Kerala, against P. Not fitted. Data from the Government of Kerala.
    panels:
      - y_label: People
        lines:
          - {study: kerala-pool, observed: home_obs, since: 31}
          - {study: kerala-pool, y: population * P, label: a fitted pool at risk}
          - {study: kerala, y: population * P, label: all 35 million}
  figure-14:
    caption: Under observation in hospital in Kerala, against H. Not fitted. Data from the Government of Kerala.
    panels:
      - y_label: People
        lines:
          - {study: kerala-pool, observed: hospital_obs, since: 31}
          - {study: kerala-pool, y: population * H, label: a fitted pool at risk}
          - {study: kerala, y: population * H, label: all 35 million}
  figure-15:
    caption: Recovered cases in Kerala, against R. Not fitted. Data from the Government of Kerala.
    panels:
      - y_label: People
        lines:
          - {study: kerala-pool, observed: recovered}
          - {study: kerala-pool, y: population * R, label: a fitted pool at risk}
          - {study: kerala, y: population * R, label: all 35 million}
