"""Continuous-time Markov chains, described by rules. Nothing here depends on queueing.

- `space` lists and numbers the states, and `symbols` names their coordinates in expressions.
- `chain` has the transition rules and the chain that holds them.
- `moves` builds the rules of an event from its steps.
- `ordered_list` holds a short list in coordinates.
- `place` follows one member of a list whose length alone is in the state.
"""
