"""One run, from a measurement to images and a report. Read it in this order.

`api` has the Python functions, and `fanbeam.cli.reconstruct` is their twin for the command line.
`reconstructor` checks the options, settles what all slices share, and writes the report.
`settings` is what was settled, in a form that can be sent to another process.
`slice_loop` takes cleaned slices through an engine, wherever it runs.
`engines` computes a slice: in floating point, in the model, in the simulator or on a board.
`workers` runs that loop on Dask's workers, for more processor cores, boards or computers.
"""
