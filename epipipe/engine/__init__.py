"""Equations to vector machine code.

Call `integrator` to solve scenarios, and `function` to evaluate expressions. Beneath them:

    choosing passes   accuracy, passes, promise, status
    expressions       problem, which runs cancellation, switching, collect and structure; pace
    the loop          loop, with trial, control, choice, events, measures and sampling, which share lanes; roots
    methods           taylor, series, steppers/, field, linear
    emitting code     space, rolling, emit, elementary, memory, vector, code, stack, kernel, cpu, once
"""
