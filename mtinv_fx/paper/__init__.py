"""The experiments of Amad, Novotny and Guzina, "On the full-waveform inversion of seismic moment
tensors": a free complex tensor for each event, from data given directly as spectra."""

from mtinv_fx.runtime.ranks import world
from mtinv_fx.viz.paper.pictures import Chart, save_pictures

from .block import (
    BLOCK,
    DAMPED_OMEGA,
    FREE_BLOCK,
    OMEGA,
    ROCK,
    block_model,
    boundary_points,
    boundary_weights,
)
from .experiment import Experiment, Reconstruction
from .measures import eigenpairs, noise_level, tensor_error
from .medium import RandomMedium
from .pictures import grid_picture, medium_picture, source_picture, wavefield_picture

__all__ = [
    "BLOCK",
    "DAMPED_OMEGA",
    "FREE_BLOCK",
    "OMEGA",
    "ROCK",
    "Chart",
    "Experiment",
    "RandomMedium",
    "Reconstruction",
    "block_model",
    "boundary_points",
    "boundary_weights",
    "eigenpairs",
    "grid_picture",
    "medium_picture",
    "noise_level",
    "save_pictures",
    "source_picture",
    "tensor_error",
    "wavefield_picture",
    "world",
]
