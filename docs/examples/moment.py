"""Yukawa theory with one more observable: lcmpi quadrature --model moment:Moment"""

from lcmpi import Observable
from lcmpi.models import Yukawa


class Moment(Yukawa):
    x2 = Observable("the fermion's mean x^2", of_fermion=lambda fermion: fermion.x**2)
