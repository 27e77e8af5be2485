"""Wave equations that the package does not have, as a user would write them."""

import ufl

import dolfinx_fwi as fwi

from helpers import DENSITY, SPEED

MODULUS = DENSITY * SPEED**2


def mass(u, v, gamma):
    return gamma * DENSITY * ufl.inner(u, v)


def stiffness(u, v, gamma):
    return gamma * MODULUS * ufl.inner(ufl.grad(u), ufl.grad(v))


def physics(**changes):
    return fwi.Physics(**{"mass": mass, "stiffness": stiffness, "speeds": (SPEED, SPEED)} | changes)


def on_a_foundation(u, v, gamma):
    return stiffness(u, v, gamma) + gamma**2 * MODULUS / 0.003**2 * u * v


def anisotropic(u, v, gamma):
    depth = 1 - ufl.SpatialCoordinate(v)[1] / 0.016
    law = ufl.as_matrix([[1 - 0.3 * depth, 0.2 * gamma], [0.2 * gamma, 0.6]])
    return gamma * MODULUS * ufl.dot(law * ufl.grad(u), ufl.grad(v))


def elastic(u, v, gamma, shear):
    strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    return gamma * MODULUS * (ufl.div(u) * ufl.div(v) / 2 + shear * strains / 2)


DAMPED = physics(damping=lambda u, v, gamma: gamma * (1.5 - gamma) * 6e5 * DENSITY * u * v)
EQUATIONS = {
    "foundation": physics(stiffness=on_a_foundation),
    "anisotropic": physics(stiffness=anisotropic, speeds=(4000, 6400)),
    "damped": DAMPED,
    "vector, two fields": physics(
        mass=lambda u, v, gamma, shear: mass(u, v, gamma),
        stiffness=elastic,
        speeds=(2700, 6000),
        fields=("gamma", "shear"),
    ),
}
