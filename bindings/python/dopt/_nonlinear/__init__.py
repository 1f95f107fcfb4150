"""The nonlinear layer, less what each framework adds.

A point is (z, y), and L = weight·f − yᵀ(h, G) is the Lagrangian. Whatever needs the user's functions is
written as a generator, which yields queries for derivatives of L and is sent the framework's answers.
"""
