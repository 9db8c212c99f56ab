"""Solving a mean-field model: one whose rates depend on its own means.

That is a model with variables, or a network under an approximate method. `sdqueue.mean_field`
sets up its equations. From the top down, each module here uses only those after it:

size_estimate Whether it will outgrow the limit on states. `stand_ins`, `sampled_feedback` and
              `feedback_equations` judge that from random paths.
transient     A run through time.
steady_state  The levels at which it settles.
trajectories  The solved variables as schedules, which the waits need.
integrator    Stepping the equations through time.
checks        Checks on the values and the truncation levels, made at every step.
readings      Measures from the levels.
"""
