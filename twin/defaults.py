"""How long the stochastic searches run unless told. The command line shows these without loading the numerics."""

GENERATIONS = 300  # at most, of differential evolution
COLONIES = 10
PARTICLES, ITERATIONS = 24, 50  # of the particle swarm
