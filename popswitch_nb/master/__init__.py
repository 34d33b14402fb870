"""The linear algebra of the master equation on a chain, which `exact` and the guided runs share.

    generator    a chain's rates, split into moves between living states and exits that end a run
    constant     equations at constant rates, with no cancellation however rare the switch
    wells        where runs stay long at constant rates, and how long they take to relax
    steps        Runge–Kutta steps, forward and backward

A stage of a step needs the generator in one of three layouts: `tridiagonal` for a ladder, `band` for any
other implicit step, and `diagonals` for an explicit one.
"""
