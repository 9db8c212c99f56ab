"""The engine that simulates the queue customer by customer. It reads the spec and builds no chain.

From the top down, each module uses only those after it:

transient     `simulate`, a run through time; one run as a log; measures by period.
steady_state  `simulate_steady_state`, from long runs.
warm_up       How long a model takes to forget its start.
readings      The columns, totals and distributions of a result, and their margins.
quantiles     Percentiles, from histograms of the waits.
precision     How many runs to make.
measures      The formulas of the measures, and the jackknife.
experiment    Making runs on several cores, and keeping their sums.
customer_bound
              Refusing at once a run that will surely hold too many customers.
slow_retries  Refusing within seconds a run whose orbit will pass a limit.
pace          Stopping runs that would take too many events.
workspace     The kernel's memory, which grows when a run needs more.
layout        The model as the kernel's tables.
samplers      The distributions as tables.
formulas      The rates and the staff as tables.
pieces        A function of time as straight pieces.
timetable     When things are measured.
traits        Facts about a model that let the kernel save work.
support       What cannot be simulated, and what must be said about the rest.
kernel        The event loop, compiled by Numba.
"""
