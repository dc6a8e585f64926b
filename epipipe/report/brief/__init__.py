"""The first screen of the report, for a reader who decides and does not model.

`decision_brief` recommends a policy, and draws it with `policy_curves`. `overview_brief` serves a study without a
decision. Both name the lever that matters most, from `levers`.
"""
