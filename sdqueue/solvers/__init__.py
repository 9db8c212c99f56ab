"""Numerical methods for a continuous-time Markov chain, or for an ordinary differential equation.

Nothing here knows about queues. The input is states and transition rules, or expressions.

Notation
--------
Q(t)    the generator: Q[i, j] is the rate from state i to state j, and Q[i, i] is minus the total
        rate out of i, which is its *exit rate*
p(t)    the state probabilities, which obey Kolmogorov's forward equation,  p' = Q^T p
v(t)    a value for each state, which obeys his backward equation,  -v' = Q v + source
A(t)    the matrix that a solver multiplies by: Q^T forward, and Q backward

Transient solution, from the top down
-------------------------------------
transient           `TransientSolver`, which carries a vector from one time to another
regimes             cuts time into *legs*, within each of which one generator holds
projection, box     solve a large chain on its likely states alone
leg                 chooses the cheapest of the methods below for one leg
results             hands a leg's results to the caller
polynomial_rates    cuts a leg into *pieces*, on each of which the rates are polynomials
generator, strips   turn transition rules into the arrays of A
uniformization      Jensen's method, extended to polynomial rates: the usual method
poisson             the weights of its terms
chebyshev           a much shorter series, for birth-death chains with constant rates
birth_death         quicker steps, for birth-death chains with varying rates
large_chains        uniformization one step at a time, on several cores
windows             the ranges of likely states that `large_chains` works on
stencil             a step in one pass, where rates are constant and A has few diagonals
term_marginals      the marginal distributions that `large_chains` keeps of each term
place_chain         the backward equation of a chain that follows one member of a list
place_kernel        its step, which reads only the matrix of the chain that follows nobody
backward_chebyshev  the series of `chebyshev`, for the backward equation of `place_chain`
implicit            Radau steps, for stiff chains
probabilities       the batches of results that a solver hands to its caller
euler               Euler's method, exactly as a written model runs it

Stationary distribution
-----------------------
stationary          under constant rates, or rates that repeat
gth                 GTH elimination (Grassmann, Taksar and Heyman)

Random paths
------------
ensemble            how far a chain can go, from weighted paths; `ensemble_kernel` has its loops

Nonlinear equations
-------------------
tracing, tape       turn expressions into a list of operations that one compiled loop evaluates
ode                 steps the equations with SciPy's solvers

`compilation` says how the inner loops are compiled.
"""
