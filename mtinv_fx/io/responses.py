from typing import Any

type Response = Any


def parse_poles_zeros(value):
    raise NotImplementedError


def read_response(path, **style):
    raise NotImplementedError
