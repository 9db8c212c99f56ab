"""The waits in a long birth-death queue whose servers or rates depend on the number present.

There, those who come later matter: they bring more servers on duty, say. So the tagged customer's
state is (a, n), with a customers ahead and n present in all, and a queue of 10,000 has 50 million
such states. The methods here never list them. They are ours.

Notation
--------
c, mu, theta    the servers, the service rate and the patience rate, each a function of n and t
lambda          the rate at which customers join, likewise
F(k)            the rate at which the first k customers leave: min(k, c) mu + max(k - c, 0) theta

The tagged customer waits while a >= c. From (a, n) the chain goes

    to (a, n + 1)       at the rate lambda,             when someone joins;
    to (a - 1, n - 1)   at the rate F(a),               when one ahead leaves;
    to (a, n - 1)       at the rate F(n) - F(a + 1),    when one behind leaves;

and the tagged customer leaves at the rate F(a + 1) - F(a).

The modules
-----------
waits                       the columns and the cohorts. Start reading there.
rates                       which queues these are, their rates, and what the tagged customer finds
likely                      the range of n that is likely at each time
means, mean_kernel          Wq and W, from the backward equation on a grid of a and t
survival, survival_kernel   the service level and quantiles, from the forward equation
"""
