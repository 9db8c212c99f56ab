"""How a waiting time is computed.

The state probabilities p(t) say how many customers are present, but not how long any of them
waits. Little's law gives the mean wait only in a steady state: a customer who joins at 11:55 is
affected by the server who goes to lunch at 12:00, and p(11:55) knows nothing of that. So we pick
one customer, the *tagged customer*, who joins at time t, and follow that customer forward.

Notation
--------
p(t)    the queue's state probabilities, which an engine has already found
Q(u)    the generator of the tagged customer's chain at time u, over its transient states;
        Q[i, j] is the rate from i to j, and a row sums to minus the rate of absorption
a(t)    the entry distribution: where in that chain a customer who joins at t starts
m(t)    the mean time to absorption from each state, starting at t
T       the wait target

The steps
---------
1. `tagged_chain` builds a Markov chain of what matters to the tagged customer. In M/M/c its state
   is the number of customers ahead, counting those in service. The chain is absorbed when the wait
   ends: in REACHED when service first starts, or in ABANDONED when the customer reneges. So the
   wait is a *time to absorption*, and Wq includes the waits of those who renege. For the time in
   the system, W, the chain runs on until the customer leaves. `tagging` chooses what the chain must
   remember.

2. `entry` turns p(t) into a(t). It weights each state of the queue by the rate at which customers
   join there, and maps it to the tagged state in which a newcomer would start. A customer who is
   served at once is absorbed on entry, so

       P_wait(t) = the sum of a(t) over the transient states.

   If nobody arrives at t, we take a customer who is imagined to arrive. That customer's wait is
   the *virtual waiting time*. With Poisson arrivals at a rate that does not depend on the state,
   real and imagined customers find the same distribution.

3. `absorption` finds m(t) from Kolmogorov's backward equation, which is solved from the future
   towards the present. One backward pass serves every time of joining.

       -m'(u) = 1 + Q(u) m(u),        Wq(t) = a(t) . m(t)

4. `within_target` solves the same equation for g(u), the probability of being in REACHED by
   t + T. Here Q includes the absorbing states, and g(t + T) is 1 in REACHED and 0 elsewhere.

       -g'(u) = Q(u) g(u),            service_level(t) = a(t) . g(t)

5. `columns` does steps 1 to 4 for each class and each saved time, and averages over the classes.
   Start reading there, at `wait_columns`.

6. `cohorts` carries a(t) forward instead, which gives the whole distribution and its quantiles.
   For those of a whole run, `pooling` merges the customers who meet the same rates.

An example
----------
In M/M/1 with service rate mu, a customer who finds n present has n ahead, so a(t)[n] = p(t)[n].
The number ahead falls by one at rate mu, and the chain is absorbed at zero. With constant rates
m' = 0, so the backward equation reads 0 = 1 + mu (m[n - 1] - m[n]), and m[n] = n / mu. Hence
Wq(t) = L(t) / mu.

An example with a roster
------------------------
Now let a second server come on duty at time s. The roster cuts time into two *regimes*, each with
its own generator (see `solvers.regimes`). From s on, the rates are constant, and as above

    m(s)[n] = (n - 1) / (2 mu)   for n >= 1.

At s itself, a customer with one ahead starts service at once. That is an *instant transition* to
REACHED, and so m[1] = 0 just before s. From there the backward equation is solved with one server:

    -m'(u)[1] = 1 - mu m(u)[1],   and so   m(t)[1] = (1 - exp(-mu (s - t))) / mu.

This is the mean of the shorter of two times: the service ahead, and the time left until s. If a
server goes off duty instead, a service may be interrupted. That further delay is in W, not in Wq.

Large chains
------------
To know who is interrupted, the chain for W may have to count those behind the customer too. Three
things keep its cost down, and none changes the answer. `confinement` leaves out the states that
the queue all but never reaches, and `chain_sizes` tries more if that was too few. `sequel` takes a
smaller chain after the last fall in staff. And only the values of the states in which a customer
can start are kept. Where the order of the line is still too much to keep, `bounds` gives the error.

Under priority, that chain is the queue's own with one more coordinate: the customer's place in its
class. `solvers.place_chain` then solves it with the queue's matrix alone.

Special cases
-------------
`with_feedback` first turns a model's variables into schedules, and then takes the steps above.
`fractional_servers`, with its compiled loop `fractional_kernel`, replaces steps 3 to 6 when the
number of servers need not be whole. `long_queues` replaces them where rates depend on the number
present, and the queue is too long to list the states. `chain_waits` chooses among the methods.

With constant rates, a time to absorption has a phase-type distribution (Neuts, 1981).
"""
