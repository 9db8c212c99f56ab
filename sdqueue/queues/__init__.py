"""From the description of a queue to its Markov chain.

`build` is the way in. It asks the `registry` which mechanisms a station uses, gives each station a
`station_model`, and joins the stations with their `arrivals` and their `routing`. `mechanism` lists
what a mechanism can declare, and `measure_table` defines the columns and totals of the results.

The station models are `birth_death`, `phase_type_servers` (with `priority`, `batch_service`,
`breakdowns` and `blocking`), `shared_servers` (with `teams` and `needs`), and `separate_lines`.
`station_choice` picks one. The mechanisms that have no station model of their own are in
`features`, `retrials`, `general_patience`, `fractional_servers` and `without_chain`.

Their parts are in further modules:

every station model   `inputs`, `input_checks`, `streams`, `measures`, `observers`, `extension`
phase-type servers    `service_kinds`, `service_states`, `waiting_line`, `shifts`, `interruptions`,
                      and for a tagged customer `tagged_service` and `arrival_order`
shared servers        `class_lines`
networks              `unblocking`, `surroundings`
the papers' models    `paper_delay`

Some questions are answered from the model alone, with no chain built:

combinations    Is there a chain for these mechanisms together?
approximations  How does that chain differ from the queue that was described?
truncations     Which places are unlimited, so that the states must stop somewhere?
long_run        Do the rates repeat, and do the servers keep up? `final_rates` gives those rates.
deadlock        Can full stations block one another for ever?
varying         Which values may vary, and which of those follow the variables?
volume          Which kinds of day stand for an uncertain volume?
"""
