"""`cosim fmu export`: models, controllers and grids as FMUs for other tools."""
