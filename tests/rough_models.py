"""The scalar model, with its vertex multiplied by something that is not smooth."""

import numpy as np

from lcmpi import Parameter
from lcmpi.models.scalar import Scalar


class Shaped(Scalar):
    width = Parameter(0.005)

    def vertex(self, before, after, boson):
        return super().vertex(before, after, boson) * self.factor(boson.x, boson.pperp2)


class Step(Shaped):
    def factor(self, y, q2):
        return y > 0.52


class Peak(Shaped):
    def factor(self, y, q2):
        return 1 + 3 * np.exp(-(((y - 0.2) / self.width) ** 2))


class Cutoff(Shaped):
    def factor(self, y, q2):
        return q2 < 16


class Kink(Shaped):
    def factor(self, y, q2):
        return 1 + abs(y - 0.3)


class Pole(Shaped):
    def factor(self, y, q2):
        return 1 / (y - 0.37)


class Gaussian(Shaped):
    def factor(self, y, q2):
        return np.exp(-q2 / 2)


class Root(Shaped):
    """It is smooth, but falls as an odd power of q."""

    def factor(self, y, q2):
        return (1 + q2 / 1e4) ** -0.5
