"""Where the events are: the grid, its scan, the pursuit and the refinement."""
