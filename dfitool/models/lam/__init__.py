"""This is the built-in limited-area model: rotating shallow water, a small relative of ALADIN.

One step runs through the files in this order (Yessad 2010): `domain` transforms to the grid;
`dynamics` and `physics` give tendencies; `trajectories` and `interpolation` advect them;
`coupling` relaxes towards the boundaries; `domain` transforms back; `implicit` solves and diffuses.
`step` strings them together, `linear_step` does so for small changes, and `model` runs whole legs.
"""
